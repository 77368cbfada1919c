from xml.etree import ElementTree

import matplotlib
import pytest

from trynext.plotting import image_bytes, new_figure, series_style

AWKWARD = r"$5 <b> \nonsense{ $6 薬"


def drawn(kind):
    with new_figure(3, 2) as figure:
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], label=AWKWARD, **series_style(0))
        axes.set_yticks([0], [AWKWARD])
        axes.legend()
    return image_bytes(figure, kind)


@pytest.mark.parametrize("kind", ["png", "svg"])
def test_the_same_figure_gives_the_same_bytes_whatever_the_users_style(kind):
    first = drawn(kind)
    with matplotlib.rc_context({"font.size": 30, "savefig.facecolor": "red"}):
        assert drawn(kind) == first


def test_dollar_signs_and_markup_stay_text():
    assert list(ElementTree.fromstring(drawn("svg")).itertext()).count(AWKWARD) == 2


def test_series_differ_without_colour():
    assert len({(style["marker"], style["linestyle"]) for style in map(series_style, range(32))}) == 32
