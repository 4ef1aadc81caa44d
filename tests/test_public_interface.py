"""Programs written against a release must keep working, so the public names and signatures are pinned.

Add a line to public_interface.txt for anything new, and a keyword argument at the end of its line.
Never remove or change what is there.
"""

import inspect
import subprocess
import sys
from pathlib import Path

from support import DEMAND, load

import hyptest as ht

PINNED = Path(__file__).with_name("public_interface.txt")


def returned_objects():
    fit = ht.ols(DEMAND, load("gasoline"))
    result = ht.test(fit, "b_price <= 0, b_income >= 0")
    return {
        "fit": fit,
        "fit.estimate()": fit.estimate("b_price"),
        "result": result,
        "result[key]": result["wald"],
        "result.one_sided": result.one_sided,
        "result.two_step": result.two_step,
        "result.power": result.power,
        "result.power.rules_out()": result.power.rules_out(0.1),
        "hausman()": ht.hausman(ht.estimates({"a": 1.0}, [[2.0]]), ht.estimates({"a": 0.5}, [[1.0]])),
        "durbin_watson()": ht.durbin_watson(fit),
        "invariance()": ht.invariance(fit, ["b_income == 1", "2*b_income == 2"]),
        "bounds()": ht.bounds(fit, "b_price", "b_price <= 0"),
        "parse()": ht.parse("a = 0"),
        "parse().bind()": ht.parse("b_price = 0").bind(fit),
        "table": ht.coefficient_table({"OLS": fit}),
        "report()": ht.report(fit),
        "ChiBarSquare()": ht.ChiBarSquare([0.5, 0.5]),
        "result.verdict": result.verdict,
        "result.all_strict": result.all_strict,
        "result.details()": result.details(),
        "linear()": ht.linear([[1.0, 0.0]]),
    }


def described(name, value):
    if not (inspect.isroutine(value) or value is ht.ChiBarSquare):
        return name
    parameters = [
        part.replace(annotation=part.empty) for part in inspect.signature(value).parameters.values()
    ]
    return f"{name}{inspect.Signature(parameters)}"


def interface():
    lines = [described(name, getattr(ht, name)) for name in sorted(ht.__all__)]
    for owner, item in returned_objects().items():
        lines += [described(f"{owner}.{name}", getattr(item, name)) for name in dir(item) if name[0] != "_"]
    return lines


def test_names_and_signatures_are_as_pinned():
    assert interface() == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_manual_names_every_public_function():
    page = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in ht.__all__ if f"`{name}" not in page] == []


def test_pytest_does_not_collect_our_functions_in_users_suites():
    assert ht.test.__test__ is False
    assert ht.test_table.__test__ is False


def test_a_linear_test_loads_no_heavy_library():
    heavy = ("cvxpy", "sympy", "matplotlib", "statsmodels", "linearmodels", "pyfixest", "docx")
    script = (
        "import sys, hyptest as ht\n"
        "fit = ht.ols('y ~ x', {'y': [1, 3, 2, 5], 'x': [1, 2, 3, 4]})\n"
        "str(ht.test(fit, 'x <= 0'))\n"
        f"print([name for name in {heavy} if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_frames_label_hypotheses_as_released():
    """The labels are those of version 0.2.0. Printed output writes b[x] in their place."""
    fit = ht.ols("y ~ x + z", {"y": [1, 3, 2, 5, 4, 7], "x": [1, 2, 3, 4, 5, 6], "z": [0, 1, 0, 1, 1, 0]})
    assert list(ht.test_table(fit, ["x <= z"]).to_frame().hypothesis) == ["x <= z"]
    assert list(ht.compare(fit, ["x >= 0", "z = 0"]).to_frame().index[:2]) == ["x >= 0", "z == 0"]
    assert list(ht.invariance(fit, ["x = 2", "x^3 = 8"]).formulations.columns[:2]) == ["x == 2", "x^3 == 8"]
