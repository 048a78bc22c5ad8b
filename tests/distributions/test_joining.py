import jax
import numpy as np
import pytest

import pwljax as pj

SAMPLES = dict(zip("abc", np.random.default_rng(0).lognormal(0, 1, (3, 1000)), strict=True))
BY_HAND = pj.PWL([0, 1], [0, 1], names="hand")


@pytest.fixture(scope="module")
def parts():
    first = pj.compress({name: SAMPLES[name] for name in "ab"}, 0.01, exact_var=[0.9, 0.99])
    return first, pj.compress({"c": SAMPLES["c"]}, exact_var=[0.99], exact_tvar=[0.9], atoms=None)


def test_each_member_keeps_its_points_and_its_own_settings(parts, tmp_path):
    pj.save(tmp_path / "whole", pj.concat(parts))
    for whole in (pj.concat(parts), pj.load(tmp_path / "whole")):
        for member in (*parts[0], *parts[1]):
            kept = whole[member.names[0]]
            np.testing.assert_array_equal(kept.points(), member.points())
            assert (kept.error, kept.weight) == (member.error, member.weight)
            assert vars(kept.provenance) == vars(member.provenance)
        assert (pj.verify(SAMPLES, whole) <= whole.error).all()
        marks = pj.io.report(whole, levels=[0.9, 0.99])["var_exact"].to_pylist()
        assert marks == [True, True, True, True, False, True]
        assert (-whole)["a"].provenance.settings.exact_var == (0.01, 0.1)


def test_the_settings_of_the_whole_hold_of_every_member(parts):
    shared = pj.concat(parts).provenance.settings
    assert (shared.method, shared.accuracy, shared.atoms) == ("compact", 0.01, None)
    assert (shared.exact_var, shared.exact_tvar) == ((0.99,), (0.9,))
    assert pj.concat(list(parts[0])).provenance.settings == parts[0].provenance.settings


def test_a_member_without_a_sample_gains_none_and_takes_none_away(parts, tmp_path):
    pj.save(tmp_path / "whole", pj.concat([BY_HAND, parts[0]]))
    for whole in (pj.concat([BY_HAND, parts[0]]), 2 * pj.load(tmp_path / "whole")):
        assert whole.provenance is whole["hand"].provenance is None
        assert whole[1:].provenance.settings == parts[0].provenance.settings
        table = pj.io.report(whole, levels=[0.99]).to_pydict()
        assert table["var_bound"] == table["tvar_bound"] == [None, 0, 0]
        assert table["moments_exact"] == [False, True, True]
        assert None not in table["mean"]


def test_float32_parts_bring_their_rounding(parts):
    narrow = jax.jit(lambda d: d)(parts[0])
    assert pj.concat([narrow, parts[1]]).error[:2].tolist() == narrow.error.tolist()
    traced = jax.jit(lambda d: pj.concat([d, parts[1]]))(parts[0])
    assert traced.names == ("a", "b", "c")
    assert (pj.verify(SAMPLES, traced) <= traced.error).all()


def test_keys_go_before_the_names(parts):
    unnamed = pj.PWL([[0, 1], [0, 2]], [0, 1])
    whole = pj.concat({"Q3": parts[0], "one": parts[0]["a"], 4: unnamed})
    assert whole.names == ("Q3/a", "Q3/b", "one", "4/0", "4/1")
    assert pj.concat([unnamed, unnamed[0], unnamed[:0]]).mean().tolist() == [0.5, 1, 0.5]


def test_renaming_changes_nothing_else(parts):
    d = parts[0]
    assert d.rename({"a": "b", "b": "a"})["b"].provenance.digest == d["a"].provenance.digest
    assert d.rename(str.upper).names == d.rename(["A", "B"]).names == ("A", "B")
    assert d.names == ("a", "b")
    assert "x" in d["a"].rename("x")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: pj.concat([d, d]), "more than one member is named 'a'"),
        (lambda d: pj.concat([d, pj.PWL([0, 1], [0, 1])]), "part 1 has no names"),
        (lambda d: pj.concat({"x": d, "y": [1, 2]}), "part 'y' must be a PWL"),
        (lambda d: pj.concat([d, d[None]]), "part 1 has the batch shape"),
        (lambda d: pj.concat([]), "nothing to concatenate"),
        (lambda d: pj.concat(d), "a list or a dict"),
        (lambda d: d.rename({"a": "b"}), "more than one member is named 'b'"),
        (lambda d: d.rename({"z": "b"}), "no member is named 'z'"),
        (lambda d: d.rename(["z"]), "1 names do not fit"),
        (lambda d: d + d, r"pj\.total"),
        (lambda d: d - d, r"pj\.total"),
    ],
)
def test_bad_input_is_named(parts, call, message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        call(parts[0])
