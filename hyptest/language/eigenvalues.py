"""A matrix restriction as one row."""

import hyptest.language.syntax as syntax
from hyptest.language.arrays import Floats
from hyptest.language.bound import EigenvalueRestriction, MatrixRestriction
from hyptest.language.expression import Expression
from hyptest.language.terms import number

# Far below rounding. It keeps every entry in the form, which is then linear only if the matrix is.
LEAST_WEIGHT = 1e-30


def along(matrix: MatrixRestriction, vector: Floats) -> EigenvalueRestriction:
    """What the matrix restriction says about v'Mv, which for an eigenvector is its eigenvalue."""
    terms: list[syntax.Node] = []
    for i, row in enumerate(matrix.entries):
        for j in range(i, len(row)):
            weight = float(vector[i] * vector[j]) * (1 if i == j else 2) or LEAST_WEIGHT
            terms.append(syntax.Product((number(weight), row[j].tree), ("*", "*")))
    form = syntax.Sum(tuple(terms), ("+",) * len(terms))
    deviation = Expression(form, matrix.entries[0][0].size)
    return EigenvalueRestriction(
        "<=" if matrix.sign < 0 else ">=", form, number(0), matrix.text, deviation, matrix.span, matrix=matrix
    )
