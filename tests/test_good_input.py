"""Input that is unusual and valid: seeds, strict promotion rules, and names with control codes."""

import io
from xml.etree import ElementTree

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow as pa
import pytest

import pwljax as pj
from pwljax.io import writers
from pwljax.pricing.distortions import PH, Wang

NAME = "a\x1b[2J\x01b"
D = pj.PWL([0, 0, 2, 6], [0, 0.5, 0.75, 1], error=0.01, names=[NAME])
TREE = pj.PWC([[0, 0]], [[1, 2]], [1], names=[NAME, "c"])
LOSSES = np.array([[1.0, 2], [4, 0], [3, 5]])
VECTORS = pj.Discrete(LOSSES, [1, 1, 2])


def test_a_fractional_moment_has_a_gradient_with_an_atom_at_zero():
    assert jax.grad(lambda a: D.scale(a).moment(0.5))(1.0) == pytest.approx(D.moment(0.5) / 2, 1e-5)


@pytest.mark.parametrize(
    "source", [D, TREE, TREE.copula(), VECTORS], ids=lambda s: type(s).__name__
)
@pytest.mark.slow(ci=True)
def test_a_seed_stands_for_its_key(source):
    np.testing.assert_array_equal(source.sample(7, 10), source.sample(jax.random.key(7), 10))
    with pytest.raises(TypeError, match="whole number or a key"):
        source.sample(np.random.default_rng(0), 10)


CALLS = {
    "allocate": lambda a: pj.allocate(LOSSES * a, Wang(a), 6.0, jnp.ones(3)).capital,
    "price": lambda a: pj.price(D * a, Wang(a)),
    "bounds": lambda a: pj.pricing.price_bounds(D, PH(a), 3.0)[0],
    "calibrate": lambda a: pj.calibrate(PH, D, loss_ratio=a).parameter,
    "portfolio": lambda a: pj.allocate(pj.compress_portfolio(LOSSES), PH(a)).premium,
    "scenarios": lambda a: pj.Discrete(LOSSES * a, [1, 1, 2]).marginal(0).tvar(a),
    "error": lambda a: (D * a).error,
    "total": lambda a: TREE.total_tvar(a),
    "margins": lambda a: pj.PWC(TREE.lower, TREE.upper * a, TREE.weights).marginals().mean(),
    "copula": lambda a: TREE.copula().cdf(jnp.full(2, a)),
    "distortion": lambda a: Wang(a * jnp.ones(2)).two_period_price(a * jnp.ones((1, 3)) / 2, a),
}


@pytest.mark.parametrize(
    "call",
    [
        name if at < 2 else pytest.param(name, marks=pytest.mark.slow)
        for at, name in enumerate(CALLS)
    ],
)
@pytest.mark.slow(ci=True)
def test_a_callers_strict_promotion_is_for_its_own_code(call):
    with jax.numpy_rank_promotion("raise"):
        found = jax.jit(CALLS[call])(0.5)
    np.testing.assert_allclose(found, CALLS[call](0.5), 1e-4, 1e-5)


def test_control_characters_are_written_out():
    allocation = pj.allocate({NAME: LOSSES[:, 0]}, PH(0.5))
    for result in (D, TREE, allocation):
        for text in (repr(result), result._repr_html_()):
            assert r"a\x1b[2J\x01b" in text
            assert text.replace("\n", "").isprintable()


def test_a_picture_with_such_a_name_is_valid_svg():
    plt, svg = pytest.importorskip("matplotlib.pyplot"), io.BytesIO()
    figure = pj.plots.fit(D).figure
    figure.savefig(svg, format="svg")
    plt.close(figure)
    assert ElementTree.fromstring(svg.getvalue()).tag.endswith("svg")


@pytest.mark.parametrize("terminal", [True, False])
def test_csv_is_escaped_on_a_terminal_and_exact_elsewhere(terminal):
    class Output(io.BytesIO):
        def isatty(self):
            return terminal

    writers.write_csv(pa.table({"name": [NAME, None]}), file := Output())
    assert (NAME.encode() in file.getvalue()) != terminal
