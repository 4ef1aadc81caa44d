"""The error for a `glm` with absorbed effects, which shows the pyfixest call that fits the same model."""

import json
import re

from hyptest.data.terms import expand_terms, tokenize
from hyptest.errors import FormulaError
from hyptest.language.factors import variable_of
from hyptest.models.assembly import EstimatorCall

# pyfixest's spelling of each covariance that it has, other than the clustered and HAC ones.
_COVARIANCES = {"classical": "iid", "ml": "iid", "hc0": "hetero", "hc1": "hetero"}


def absorbed_effects_error(call: EstimatorCall, terms: str, effects: str, family: str) -> FormulaError:
    """Return the error for `glm("terms | effects")`, with the ways to fit that model."""
    cells = [
        [variable_of(factor) for factor in product]
        for product in expand_terms(effects, tokenize(effects), str).products
    ]
    dummies = " + ".join(":".join(f"C({name})" for name in cell) for cell in cells)
    lead = f'Only ols() and iv() absorb fixed effects. With few levels, write dummies: "{terms} + {dummies}".'
    roles = {role: call.arguments[role] for role in ("weights", "offset") if call.arguments[role] is not None}
    if roles and family != "poisson":
        return FormulaError(f"{lead} pyfixest absorbs them, but its {family} takes no {' or '.join(roles)}.")
    new_columns: list[str] = []

    def column(role: str, value: object) -> str:
        """Return a role as the quoted name of a column, which is the only form that pyfixest takes."""
        if not isinstance(value, str):
            values = "range(len(data))" if value is None else role
        elif ":" in value:
            values = f"data.groupby({json.dumps(value.split(':'), ensure_ascii=False)}).ngroup()"
        elif re.search(r"[-+*/^(]", value):
            values = f"data.eval({_quoted(value.replace('^', '**'))})"
        else:
            return _quoted(value)
        new_columns.append(f"{role}={values}")
        return _quoted(role)

    options = [f"family={_quoted(family)}"] * (family != "poisson")
    options += [f"{role}={column(role, value)}" for role, value in roles.items()]
    choice, cov, cautions = call.choice, str(call.cov or "classical").lower(), []
    if choice.clusters:
        ways = "+".join(column(role.replace(" ", "_"), each)[1:-1] for role, each in choice.groups.items())
        options.append(f'vcov={{"{"CRV3" if cov == "cr3" else "CRV1"}": "{ways}"}}')
    elif choice.option.takes_lags:
        lag = "" if call.lags is None else f', "lag": {call.lags}'
        unit = "" if call.unit is None else f', "panel_id": {column("unit", call.unit)}'
        options.append(f'vcov="{"DK" if unit else "NW"}"')
        options.append(f'vcov_kwargs={{"time_id": {column("time", call.time)}{unit}{lag}}}')
    else:
        options.append(f'vcov="{_COVARIANCES.get(cov, "hetero")}"')
    if cov in ("hc0", "hc2", "hc3", "cr2") or (cov == "cr3" and not choice.clusters):
        cautions.append(f"pyfixest has no {call.cov} for this model, so the call has the nearest covariance.")
    if re.search(r"\b(lag|diff)\(", terms):
        cautions.append("pyfixest knows no units or periods, so first make each lag or difference a column.")
    written = re.sub(r"\b(as\.)?factor\(", "C(", terms)
    formula = f"{written.replace('^', '**')} | {' + '.join('^'.join(cell) for cell in cells)}"
    table = f"data.assign({', '.join(new_columns)})" if new_columns else "data"
    function = "fepois" if family == "poisson" else "feglm"
    arguments = ", ".join([_quoted(formula), table, *options])
    return FormulaError(
        f"{lead} With many, fit the model with pyfixest. hyptest's tests and tables take its fit as it is.\n"
        f"    import pyfixest as pf\n    fit = pf.{function}({arguments})"
        + "".join(f"\n{caution}" for caution in cautions)
    )


def _quoted(text: str) -> str:
    """Return the text as a Python string in double quotes."""
    return json.dumps(text, ensure_ascii=False)
