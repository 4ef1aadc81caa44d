import re
from types import SimpleNamespace

import pytest
from specimens import Specimen

from hyptest.adapters.names import namespace_from_names
from hyptest.language import Namespace, Parameter, bind
from hyptest.render import Paragraph, make_style, plain_text
from hyptest.reports.typesetting import expansion_text, restrictions_text, written_out_text

OWN = [Parameter(name) for name in ("a", "b", "lam", "theta2", "sigma2", "speed")]
NAMESPACE = Namespace((Parameter("Intercept", 0), Parameter("x", 1), Parameter("gamma", 2), *OWN))


def specimen(text, labels=None):
    return Specimen(
        Paragraph(written_out_text(bind(text, NAMESPACE).restrictions, NAMESPACE, make_style(labels)))
    )


def latex(text, labels=None):
    (line,) = [line for line in specimen(text, labels).to_latex().splitlines() if line.startswith("$")]
    return re.sub(r"[ $]|\\allowbreak|\\vphantom\{.*?\}|\\displaystyle|\\textup", "", line)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x <= -2*gamma", r"\beta_{{x}}\leq-2\beta_{{gamma}}"),
        ("lam * theta2 = speed", r"\lambda\cdot\theta_{2}={speed}"),
        ("2*3*a = 1e-3", r"2\cdot3\cdota=10^{-3}"),
        ("a - (b - 1) = 0", "a-(b-1)=0"),
        ("(-a)^2 = -a^3", "{(-a)}^{2}=-a^{3}"),
        ("sigma2^2 = a^(1/3)", r"{(\sigma^{2})}^{2}=a^{1/3}"),
        ("a / (1 - b) = 1/2", r"{\frac{a}{1-b}}=\frac{1}{2}"),
        ("a / (b / (2*lam)) = 1", r"{\frac{a}{b/(2\lambda)}}=1"),
        ("sqrt(abs(a)) = log(b)", r"\sqrt{\lverta\rvert}={log}(b)"),
        ("0 <= a <= b <= 1", r"0\leqa\leqb\leq1"),
        ("(a, b) = 0, lam >= 0", r"a=b=0,\lambda\geq0"),
        ("(a, b) >= 0", r"a\geq0,b\geq0"),
    ],
)
def test_latex(text, expected):
    assert latex(text) == expected


def test_one_long_label_puts_all_at_full_size():
    assert latex("x = 0, gamma = 1", {"x": "Disposable income per head"}).endswith(r"\beta[{gamma}]=1")


def test_mathml():
    html = specimen("x^2 / a = 1", {"x": "Price"}).to_html()
    assert "<msubsup><mi>β</mi><mtext>Price</mtext><mn>2</mn></msubsup><mi>a</mi></mfrac>" in html


def null(text):
    namespace = namespace_from_names(["x", *(f"C(t, Treatment(0))[T.{n}]" for n in (-1, 1, 2))])
    hypothesis = bind(text, namespace)
    return SimpleNamespace(
        as_written=SimpleNamespace(hypothesis=hypothesis), estimation=SimpleNamespace(namespace=namespace)
    )


@pytest.mark.parametrize(
    ("text", "plain", "maths"),
    [
        ("after := mean(t[1:]); after >= 1, x = 0", "after >= 1, b[x] == 0", r"\textup{after} \geq 1"),
        ("increasing(t[0:])", "increasing(b[t[0:]])", r"\beta_{\textup{t[0 to 2]}}"),
        ("nsd([[x]])", "nsd([[b[x]]])", r"\textup{negative semidefinite}"),
    ],
)
def test_the_short_form_is_shown(text, plain, maths):
    short = restrictions_text(null(text), make_style(None))
    assert plain_text(short) == plain
    assert maths in Specimen(Paragraph(short)).to_latex()


def test_the_expansion_is_shown_only_for_a_short_form():
    assert expansion_text(null("x = 0"), make_style(None)) == ""
    expansion = expansion_text(null("increasing(t[0:])"), make_style({"t": "Year"}))
    assert plain_text(expansion) == "0 <= b[Year: 1] <= b[Year: 2]"
