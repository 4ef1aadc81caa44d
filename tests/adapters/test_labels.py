import pytest

from hyptest.adapters.names import namespace_from_names
from hyptest.errors import ArgumentError


@pytest.mark.parametrize(
    ("name", "variables", "term"),
    [
        ("np.log(price)", {"price"}, None),
        ("I(age ** 2)", {"age"}, None),
        ("I(region == 'north east')", {"region"}, None),
        ("Infant.Mortality", {"Infant.Mortality"}, None),
        ("net income", {"net income"}, None),
        ('np.log(Q("net income"))', {"net income"}, None),
        ("log(`a:b`)", {"a:b"}, None),
        ("C(g, Treatment('x'))[T.y]:z", {"g", "z"}, "C(g, Treatment('x')):z"),
        ("C(g, levels=['a', 'b'])[T.b]", {"g"}, "C(g, levels=['a', 'b'])"),
        ("name[T.O'Brien]:hour[T.10:30]", {"name", "hour"}, "name:hour"),
        ("band[T.(1, 2]]:x", {"band", "x"}, "band:x"),
        ("bs(x, df=3)[0]", {"x"}, "bs(x, df=3)"),
        ("g::b:z", {"g", "z"}, "g:z"),
    ],
)
def test_variables_and_term(name, variables, term):
    (parameter,) = namespace_from_names([name]).parameters
    assert (parameter.variables, parameter.term) == (variables, term)


def test_only_coefficients_are_numbered():
    namespace = namespace_from_names(["x", "one", "z", "alpha"], ["x", "one", "z"], intercept="one")
    assert [parameter.position for parameter in namespace.parameters] == [1, 0, 2, None]


def test_a_repeated_name_is_refused():
    with pytest.raises(ArgumentError, match="named 'x'"):
        namespace_from_names(["x", "x"])
