import matplotlib.pyplot as plt
import numpy as np
import pytest

import pwljax as pj
from pwljax.pricing.distortions import PH, CCoC, TVaR


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def labels(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_batch_and_a_list_of_distortions():
    ax = pj.plots.distortion([PH([0.5, 0.8]), CCoC(0.1)])
    assert labels(ax) == ["PH(exponent=0.5)", "PH(exponent=0.8)", "CCoC(discount=0.1)"]
    s, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, np.sqrt(s))
    assert ax.lines[3].get_xydata().tolist() == [[0, 0.1]]


def test_other_views_and_names():
    ax = pj.plots.distortion({"$a$": PH(0.5)}, view="elasticity")
    assert labels(ax) == [r"\$a\$"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.5)
    with pytest.raises(ValueError, match="view must be"):
        pj.plots.distortion(PH(0.5), view="slope")


def test_kappa_as_amounts_and_as_shares():
    losses = {"_a": [0, 2, 6, 2], "b": [0, 4, 0, 8]}
    ax = pj.plots.kappa(losses)
    assert labels(ax) == [" _a", "b"]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [(0, 0), (6, 4), (10, 2)])
    shares = pj.plots.kappa(losses, share=True).lines[0].get_ydata()
    np.testing.assert_allclose(shares, [np.nan, 2 / 3, 0.2])


def test_the_spectrum_shows_a_mass_and_a_second_call_a_new_colour():
    ax = pj.plots.distortion(CCoC(0.1), view="spectrum")
    pj.plots.distortion(PH(0.5), view="spectrum", ax=ax, label="equity")
    assert labels(ax) == ["CCoC(discount=0.1)", "equity"]
    assert [text.get_text() for text in ax.texts] == ["", "mass 0.1 at the maximum"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_a_spectrum_that_lies_in_the_far_tail_is_shown_whole():
    assert 200 < pj.plots.distortion(TVaR(0.995), view="spectrum").get_ylim()[1] < 300
    assert pj.plots.distortion(PH(0.5), view="spectrum").get_ylim()[1] < 10
