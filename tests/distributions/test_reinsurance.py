import jax
import numpy as np
import pandas as pd
import pytest

import pwljax as pj

# Gains, an atom at zero, a gap, and an atom at the top.
D = pj.PWL([-2, 0, 0, 3, 5, 9, 9], [0, 0.1, 0.4, 0.7, 0.7, 0.95, 1])
BOOK = pj.PWL([[0, 0, 10], [2, 6, 6]], [[0, 0.5, 1], [0, 1, 1]], error=0.01, names=["a", "b"])
LEVELS = (np.arange(4000) + 0.5) / 4000


@pytest.mark.parametrize("attachment", [-5, -2, 0, 1, 3, 4, 9, 20])
@pytest.mark.parametrize(("limit", "share"), [(0, 1), (2, 1), (3, 0.3), (50, 1), (np.inf, 0.6)])
def test_each_quantile_is_that_of_the_loss_put_through_the_terms(attachment, limit, share):
    gross = D.quantile(LEVELS)
    expected = share * np.clip(gross - attachment, 0, limit)
    ceded, net = D.ceded(attachment, limit, share), D.net(attachment, limit, share)
    np.testing.assert_allclose(ceded.quantile(LEVELS), expected, atol=1e-13)
    np.testing.assert_allclose(net.quantile(LEVELS), gross - expected, atol=1e-13)
    assert ceded.mean() == pytest.approx(share * D.layer(attachment, limit), abs=1e-13)


def test_the_atoms_are_exact_and_no_point_is_idle():
    x, y = BOOK["a"].ceded(0.1, 0.2).points()
    assert x.tolist() == [0, 0, 0.2, 0.2]
    np.testing.assert_allclose(y, [0, 0.505, 0.515, 1])
    assert BOOK["a"].net(0.1, 0.2).points()[0].tolist() == [0, 0, 0.1, 0.1, 10 - (0.1 + 0.2) + 0.1]


def test_a_remote_layer_keeps_its_probability():
    d = pj.PWL([0, 1, 3], [0, 1, 1], survival=[1, 1e-30, 0])
    assert d.ceded(2, 5).sf(0) == pytest.approx(5e-31, rel=1e-14, abs=0)


def test_terms_broadcast_or_are_matched_by_name():
    attachments = np.array([1.0, 2, 3])
    grid = BOOK.ceded(attachments[:, None], 2)
    np.testing.assert_allclose(grid.mean().T, BOOK.layer(attachments, 2))
    own = BOOK.ceded({"b": 3, "a": 1}, pd.Series({"b": 1, "a": 2}), {"a": 1, "b": 0.5})
    assert own.names == ("a", "b")
    np.testing.assert_allclose(own.mean(), [BOOK["a"].layer(1, 2), BOOK["b"].layer(3, 1) / 2])
    with pytest.raises(ValueError, match=r"do not broadcast.*\[:, None\]"):
        BOOK.net(attachments, 2)


@pytest.mark.slow(ci=True)
def test_the_derivatives_in_the_terms_are_right_at_atoms_too():
    def figures(terms):
        return jax.numpy.stack([D.ceded(*terms).mean(), D.net(*terms).tvar(0.45)])

    slopes = jax.jit(jax.jacobian(figures))
    for terms in np.array([[1, 5, 0.5], [0, 2, 0.5], [1, 0, 0.5], [-4, 20, 0.5]]):
        eager = [
            [D.ceded(*moved).mean(), D.net(*moved).tvar(0.45)]
            for moved in (terms, *(terms + 1e-7 * np.eye(3)))
        ]
        expected = (np.array(eager[1:]) - eager[0]).T / 1e-7
        np.testing.assert_allclose(slopes(terms), expected, atol=1e-5)


def test_a_part_of_a_fit_claims_no_error():
    for part in (BOOK.ceded(1, 2), BOOK.net(1, 2), jax.jit(lambda d: d.net(1, 2))(BOOK)):
        assert np.isinf([part.error, part.var_error]).all()
        assert pj.io.report(part)["tvar_bound"].null_count == 8
    assert "not tied" in repr(D.ceded(1, 2))


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ((1, -2), "limit"),
        ((np.nan, 2), "attachment"),
        ((np.inf, 2), "attachment"),
        ((1, 2, 30), "share"),
    ],
)
def test_bad_terms_are_named(terms, name):
    for cover in (D.ceded, D.net):
        with pytest.raises(ValueError, match=f"{name} must lie"):
            cover(*terms)
