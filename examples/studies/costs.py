"""A translog cost function: homogeneity, symmetry, concavity and price elasticities."""

from pathlib import Path

import pandas as pd

import hyptest as ht

data = pd.read_csv(Path(__file__).parent.parent / "data" / "costs.csv")
free = ht.system({i: f"s{i} ~ log(pK) + log(pL) + log(pE) + log(pM)" for i in "KLE"}, data, cov="HC0")
theory = [f"sum({i}.log*) = 0" for i in "KLE"] + ["K.pL = L.pK, K.pE = E.pK, L.pE = E.pL"]
fit = ht.restrict(free, theory)

# Prices are 1 in 1947, so the intercepts are that year's shares. Materials follow from adding up.
eta = {i: {j: f"{i}.p{j} / {i}.Intercept + {j}.Intercept - {int(i == j)}" for j in "KLE"} for i in "KLE"}
hessian = [[f"{i}.p{j} + {i}.Intercept * ({j}.Intercept - {int(i == j)})" for j in "KLE"] for i in "KLE"]
concave = "nsd([[{}], [{}], [{}]])".format(*map(", ".join, hessian))

inputs = {"K": "Capital", "L": "Labor", "E": "Energy", "M": "Materials"}
shares = ht.coefficient_table(
    fit,
    tests={"Cost is concave at 1947 prices": concave},
    rows={"Homogeneity and symmetry, p-value": [ht.test(free, theory).verdict]},
    stats=["nobs"],
    labels={i: f"{name} share" for i, name in inputs.items()}
    | {f"log(p{i})": f"Log price of {name.lower()}" for i, name in inputs.items()},
    caption="Translog cost shares in US manufacturing, 1947–1971",
    notes="The restrictions are homogeneity and symmetry, tested by the CR3 F test. "
    "Data: Berndt and Wood (1975).",
)
elasticities = ht.coefficient_table(
    {inputs[i]: ht.derive(fit, eta[i]) for i in "KLE"},
    labels={i: f"Price of {name.lower()}" for i, name in inputs.items()},
    groups={"Demand for": ["Capital", "Labor", "Energy"]},
    caption="Price elasticities of input demand, at the prices of 1947",
    stats=[],
    notes="From the estimates in Table 1.",
)
paper = ht.report(shares, elasticities, methods=False)
print(paper)
for suffix in ("tex", "html", "docx"):
    paper.save(f"costs.{suffix}")
