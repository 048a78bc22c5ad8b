import jax
import numpy as np
import pytest

import pwljax as pj
from pwljax.pricing.distortions import PH, BiTVaR, CCoC, Dual, TVaR, Wang

LOSSES = np.array([22.0, 28, 36, 40, 40, 40, 40, 55, 65, 100])
CURVE = pj.PWL([1.0, 2, 2, 6, 50], [0, 0.3, 0.6, 0.98, 1])


@pytest.mark.parametrize(
    ("family", "printed"),
    [(CCoC, 0.15 / 1.15), (PH, 0.7205), (Wang, 0.3427), (Dual, 1.5951), (TVaR, 0.2713)],
)
def test_the_chapters_parameters(family, printed):
    g = pj.calibrate(family, LOSSES, return_on_capital=0.15, assets=100)
    assert g.parameter == pytest.approx(printed, abs=1e-4)
    assert pj.price(LOSSES, g) == pytest.approx(61.6 / 1.15, rel=1e-13)


@pytest.mark.parametrize(
    "family", [PH, *(pytest.param(f, marks=pytest.mark.slow) for f in (CCoC, Wang, Dual, TVaR))]
)
@pytest.mark.slow(ci=True)
def test_the_whole_range_is_reached(family):
    d = CURVE[None].scale(np.array([1, 1e9]))
    premiums = d.mean() + np.array([[0], [1e-9], [0.3], [0.9999], [1]]) * (d.x[:, -1] - d.mean())
    g = pj.calibrate(family, d, premium=premiums)
    assert g.batch_shape == (5, 2)
    np.testing.assert_allclose(pj.price(d, g), premiums, rtol=1e-10)


def test_a_loss_ratio_counts_only_what_is_paid():
    g = pj.calibrate(PH, LOSSES, loss_ratio=0.9, assets=60)
    assert np.minimum(LOSSES, 60).mean() / pj.price(LOSSES, g, 60) == pytest.approx(0.9)


def test_a_family_of_ones_own_and_a_discrete():
    q = pj.Discrete([0.0, 10, 99], [0.9, 0.1, 0])
    g = pj.calibrate(lambda w: BiTVaR(0, 0.8, w), q, return_on_capital=0.125)
    assert g.weight == pytest.approx(0.25)


def test_a_constant_is_reached_at_its_value():
    assert pj.calibrate(PH, np.full(10, 3.0), premium=3).exponent == 1


@pytest.mark.parametrize("wide", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_gradients_under_jit(wide):
    def exponent(v):
        return pj.calibrate(PH, LOSSES + v[1] * LOSSES**2, premium=v[0]).exponent

    at = np.array([60, 1e-3])
    expected = [(exponent(at + h) - exponent(at - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    with jax.enable_x64(wide):
        found = jax.jit(jax.grad(exponent))(at)
    np.testing.assert_allclose(found, expected, rtol=1e-5 if wide else 1e-3)


def test_under_jit_a_target_out_of_reach_is_nan():
    found = jax.jit(lambda p: pj.calibrate(Wang, LOSSES, premium=p))(np.array([40, 53.565, 101]))
    np.testing.assert_allclose(found.shift, [np.nan, 0.3427, np.nan], atol=1e-4)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"premium": 40}, "a premium of 40 is out of reach: the reachable range is 46.6 to 100"),
        ({"loss_ratio": 0.3}, "loss ratio of 0.3 .* 0.466 to 1"),
        ({"loss_ratio": 0}, "loss ratio of 0 is out of reach"),
        ({"return_on_capital": 0.9, "assets": 200}, "0.9 is out of reach.* to 0.534"),
        ({"premium": [50, 120]}, "120 is out of reach for member 1"),
    ],
)
def test_a_target_out_of_reach_gives_the_range(target, message):
    with pytest.raises(ValueError, match=message):
        pj.calibrate(CCoC, LOSSES, **target)


def test_bad_calls():
    with pytest.raises(ValueError, match="member 'b'"):
        pj.calibrate(CCoC, {"a": [0, 10], "b": [0, 5]}, premium=6)
    with pytest.raises(TypeError, match="exactly one"):
        pj.calibrate(PH, LOSSES, premium=50, loss_ratio=0.9)
    for family in PH(0.5), BiTVaR:
        with pytest.raises(TypeError, match="family must be"):
            pj.calibrate(family, LOSSES, premium=50)
