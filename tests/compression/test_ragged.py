"""Members that come as values, offsets and a weight of zeros."""

import cProfile
import pstats

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from pwljax._support.ragged import Ragged
from pwljax.compression._drivers import host
from pwljax.distributions import Digest
from tests.compression.oracle import assert_guarantee

LOSSES = st.lists(st.one_of(st.floats(-1e3, 1e6), st.integers(-2, 3).map(float)), max_size=70)
ZEROS = st.sampled_from([0, 0, 1, 3, 40, 9999, 0.25, 3e12])


def ragged(members, zeros):
    offsets = np.cumsum([0, *map(len, members)])
    return Ragged(np.concatenate(members).astype(float), offsets, np.array(zeros, float))


@given(
    st.lists(st.tuples(LOSSES, ZEROS).filter(any), min_size=1, max_size=6),
    st.sampled_from([0.005, None]),
)
def test_each_member_is_what_it_would_be_written_out_and_alone(members, atoms):
    batch = ragged(*zip(*members, strict=True))
    d = pj.compress(batch, atoms=atoms, exact_var=0.9)
    assert (pj.verify(batch, d) <= d.error).all()
    for index, fit in enumerate(d):
        values, weights = batch.member(index)
        assert_guarantee(values, fit, 1e-3, weights)
        alone = pj.compress(values, weights=weights, atoms=atoms, exact_var=0.9)
        assert_array_equal(fit.points(), alone.points())
        assert (fit.error, fit.provenance.std) == (alone.error, alone.provenance.std)
        assert fit.provenance.digest == str(Digest().update(values, weights))
        variance = np.average((values - fit.provenance.mean) ** 2, weights=weights)
        assert_allclose(fit.provenance.std, np.sqrt(variance), 1e-9, 1e-9)


def test_years_without_loss_are_an_atom_between_gains_and_losses():
    d = pj.compress(ragged([[5, -2, 0, 7, -1]], [95]))[0]
    assert_allclose([d.cdf(-1e-9), d.cdf(0), d.mean(), d.weight], [0.02, 0.98, 0.09, 100])


def test_a_member_without_values_is_named():
    with pytest.raises(ValueError, match="member 1 has no values"):
        pj.compress(ragged([[1], [], [np.nan]], [0, 0, 0]))


def test_further_members_cost_no_python(monkeypatch):
    monkeypatch.setattr(host, "count_threads", lambda spare: 1)

    def calls(members):
        batch, profile = ragged([np.arange(50) ** 2] * members, [950] * members), cProfile.Profile()
        pj.compress(batch)
        profile.runcall(pj.compress, batch)
        return pstats.Stats(profile).total_calls

    assert calls(256) - calls(128) < 16
