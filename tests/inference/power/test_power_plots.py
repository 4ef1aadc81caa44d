import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats

import hyptest as ht
from hyptest.errors import ArgumentError

COV = np.array([[1.0, 0.9], [0.9, 2.25]])
FIT = ht.estimates({"a": -0.5, "b": 1.0}, COV)
EQUAL, SIGNS = ht.test(FIT, "(a, b) == 0"), ht.test(FIT, "a >= 0, b >= 0")
PLOTS = {
    "curve": lambda ax: EQUAL.power.plot(ax, labels={"b": r"$\bad{ and $"}),
    "direction": lambda ax: SIGNS.power.plot(ax, [-1, -1]),
    "distant estimate": ht.test(FIT, "a >= -100").power.plot,
    "ellipses": EQUAL.power.plot_ellipses,
    "contours": lambda ax: SIGNS.power.plot_ellipses(ax, {"_both": [-1, -1]}),
    "distribution": SIGNS.plot,
}


def new_axes():
    figure = Figure(figsize=(5.6, 3.5), layout="constrained")
    FigureCanvasAgg(figure)
    return figure.add_subplot()


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_returns_its_axes_with_all_text_on_the_page(name):
    ax, settings = new_axes(), dict.copy(matplotlib.rcParams)
    assert PLOTS[name](ax) is ax
    ax.figure.canvas.draw()
    for text in (ax.get_legend(), ax.xaxis.label, ax.yaxis.label):
        assert all(ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())
    assert dict.copy(matplotlib.rcParams) == settings


def test_the_curve_is_the_normal_power_function():
    curve, estimate = ht.test(FIT, "b <= 0").power.plot(new_axes()).lines
    sizes, powers = curve.get_data()
    assert powers == pytest.approx(stats.norm.sf(stats.norm.isf(0.05) - sizes / 1.5))
    assert estimate.get_xdata()[0] == 1.0


def test_the_ellipses_are_those_of_andrews():
    """Equation (3.4), with lambda from table I."""
    _, outer, inner = EQUAL.power.plot_ellipses(new_axes()).patches
    for ellipse, constant in ((outer, 3.930), (inner, 2.226)):
        points = ellipse.get_xy()
        assert np.sqrt(np.sum(points @ np.linalg.inv(COV) * points, axis=1)) == pytest.approx(
            constant, abs=1e-3
        )


def test_what_cannot_be_plotted():
    with pytest.raises(ArgumentError, match="exactly two"):
        ht.test(FIT, "a == 0").power.plot_ellipses(new_axes())
    with pytest.raises(ArgumentError, match="must be a matplotlib Axes"):
        EQUAL.power.plot("lowest")
