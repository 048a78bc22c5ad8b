import jax
import numpy as np
import pytest

import pwljax as pj

MODELS = {
    "normal": lambda rng, shape: rng.normal(10, 3, shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 1, shape),
    "pareto": lambda rng, shape: rng.pareto(4, shape),
    "sparse": lambda rng, shape: (rng.random(shape) < 0.2) * rng.gamma(0.7, 1, shape),
}


def assert_near_the_spread_of_repeats(model, size, repeats, levels):
    values = MODELS[model](np.random.default_rng(0), (repeats, size))
    d = pj.compress(values)
    values.sort(axis=1)
    figures = {("mean", None, "upper"): values.mean(axis=1)}
    for level in levels:
        rank = round(level * size)
        figures["var", level, "upper"] = values[:, rank - 1]
        figures["tvar", level, "upper"] = values[:, rank:].mean(axis=1)
        figures["tvar", level, "lower"] = values[:, :rank].mean(axis=1)
    for (measure, level, tail), repeated in figures.items():
        estimates = d.standard_error(measure, level, tail=tail)
        assert estimates.mean() == pytest.approx(repeated.std(), rel=0.15), (measure, level, tail)


@pytest.mark.parametrize("model", MODELS)
def test_the_standard_errors_are_those_of_repeated_simulation(model):
    assert_near_the_spread_of_repeats(model, 10_000, 400, (0.5, 0.9, 0.995))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_they_stay_so_where_the_error_is_less_than_a_segment(model):
    assert_near_the_spread_of_repeats(model, 200_000, 300, (0.5, 0.9, 0.995, 0.999))


@pytest.fixture(scope="module")
def values():
    return np.random.default_rng(0).lognormal(0, 1, 10_000)


def test_it_is_nan_without_a_count_of_draws_or_enough_past_the_level(values):
    d = pj.compress(values)
    for measure in ("var", "tvar"):
        assert np.isnan(d.standard_error(measure, [0.9995, 0.9996, 1])).tolist() == [0, 1, 1]
    for unknown in (pj.compress(values, weights=values), pj.PWL(d.x, d.y, error=0.1, weight=1e4)):
        assert np.isnan([unknown.standard_error("mean"), unknown.standard_error("var", 0.5)]).all()


def test_the_draws_follow_the_sample(values, tmp_path):
    d = pj.compress(values)
    pj.save(tmp_path / "layer", d.ceded(2, 3))
    expected = np.clip(values - 2, 0, 3).std() / 100
    assert pj.load(tmp_path / "layer").standard_error("mean") == pytest.approx(expected, rel=0.01)
    assert d.ceded(2, 3).standard_error("var", [0.5, 0.99]).tolist() == [0, 0]
    moved = jax.jit(lambda d: 5 - 2 * d)(d)
    assert moved.standard_error("tvar", 0.01, tail="lower") == pytest.approx(
        2 * d.standard_error("tvar", 0.99), rel=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("std",), "measure must"),
        (("var",), "needs a level"),
        (("mean", 0.5), "takes no level"),
        (("tvar", 99), "level p must"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pj.PWL([0, 1], [0, 1]).standard_error(*arguments)
