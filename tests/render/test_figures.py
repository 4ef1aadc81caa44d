import html
import re

import matplotlib as mpl
import pytest

from hyptest.render import Figure, figure_text
from hyptest.render.figures import to_svg


def plot(label):
    def draw(axes):
        axes.plot([0, 1], [0, 1], "o-", label=figure_text(label))
        axes.legend()

    return Figure(draw, "Caption")


@pytest.mark.parametrize("label", [r"$\bad{$ and \$", '_first id="a" url(#b) <価格>'])
def test_labels_stay_text(label):
    assert label in html.unescape(to_svg(plot(label), 1))


def test_bytes_repeat_whatever_the_users_settings_and_leave_them_alone():
    first = to_svg(plot("x"), 1)
    with mpl.rc_context({"lines.linewidth": 9, "svg.fonttype": "path"}):
        before = mpl.rcParams.copy()
        assert to_svg(plot("x"), 1) == first
        assert dict.__eq__(mpl.rcParams, before)


def test_twin_figures_share_no_id_and_refer_only_to_their_own():
    drawings = [to_svg(plot("x"), number) for number in (1, 2)]
    ids = [set(re.findall(r' id="([^"]+)"', drawing)) for drawing in drawings]
    assert not ids[0] & ids[1]
    assert set() < set(re.findall(r'(?:href="|url\()#([^")]+)', drawings[0])) <= ids[0]
