import io

import chex
import jax
import numpy as np
import pytest
import rich.console
from numpy.testing import assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from pwljax._support import progress
from pwljax._support.intake import as_samples
from pwljax.compression._drivers import books, demands, host
from pwljax.distributions._pwl.provenance import Settings
from tests.compression.conftest import in_blocks
from tests.compression.oracle import assert_guarantee


def test_a_result_does_not_depend_on_its_batch_chunk_or_threads(monkeypatch):
    members = [
        row for name in WORKLOADS for size in (300, 310_000) for row in simulate(name, 4, size)
    ]
    together = pj.compress(members)
    monkeypatch.setattr(host, "count_threads", lambda spare: 3)
    monkeypatch.setattr(host, "_MOST_MEMBERS", 5)
    chex.assert_trees_all_equal(pj.compress(members[::-1])[::-1], together)
    for index in (0, 13, 47):
        assert_array_equal(pj.compress(members[index]).points(), together[index].points())


def test_more_values_than_the_columns_hold_are_fitted_in_turn():
    batch = simulate("normal", 230, 39_000)
    assert_array_equal(pj.compress(batch)[-1].points(), pj.compress(batch[-1]).points())


@pytest.fixture
def runs(monkeypatch):
    """For each run of the kernel, its capacity and its number of pieces."""
    seen, run = [], books._run

    def spy(columns, headers, atoms, exact, capacity, rows, pieces):
        seen.append((capacity, rows.size))
        return run(columns, headers, atoms, exact, capacity, rows, pieces)

    monkeypatch.setattr(books, "_run", spy)
    return seen


def test_a_few_losses_among_zeros_take_the_tiny_kernel(runs, monkeypatch):
    batch = simulate("cat", 24, 800)
    batch[:4], batch[4:8] = np.ceil(batch[:4] / 1e6), -batch[4:8]  # with atoms, and as gains
    tiny = pj.compress(batch)
    assert {capacity for capacity, _ in runs} == {demands.TINY}
    for values, d in zip(batch, tiny, strict=True):
        assert_guarantee(values, d, 1e-3)
    for values, d in zip(batch[:4], tiny[:4], strict=True):
        distinct, counts = np.unique(values, return_counts=True)
        for atom, count in zip(distinct[counts >= 4], counts[counts >= 4], strict=True):
            assert np.ptp(d.y[d.x == atom]) * 800 == pytest.approx(count)
    monkeypatch.setattr(demands, "_MOST_FOR_TINY", 0)
    assert tiny.num_points.sum() <= 1.05 * pj.compress(batch).num_points.sum()


@pytest.mark.parametrize("scale", [1.0, -3.0, 1e-310])
def test_of_a_few_dozen_distinct_values_only_the_rare_ones_are_fitted(runs, monkeypatch, scale):
    rng = np.random.default_rng(0)
    even = scale * rng.integers(-20, 20, (8, 1000))
    steps = pj.compress(even)
    assert not runs
    assert (steps.num_points == 80).all()
    counts = scale * (rng.poisson(30, (8, 1000)) - 28)
    d = pj.compress(counts)
    assert {capacity for capacity, _ in runs} == {demands.TINY}
    assert_guarantee(even[0], steps[0], 1e-3)
    assert_guarantee(counts[0], d[0], 1e-3)
    assert (pj.verify(counts, d) <= d.error).all()
    monkeypatch.setattr(books, "inner_atoms", lambda *_: [])
    monkeypatch.setattr(demands, "_MOST_FOR_TINY", 0)
    assert d.num_points.sum() <= 1.01 * pj.compress(counts).num_points.sum()


def test_exact_levels_seldom_need_a_second_run(runs):
    pj.compress(
        np.concatenate([simulate(name, 64, 10_000) for name in ("heavy", "normal")]),
        exact_var="usual",
    )
    assert 128 <= sum(pieces for _, pieces in runs) <= 144


def test_no_length_accuracy_or_level_compiles_again(caplog, monkeypatch):
    rng = np.random.default_rng(0)
    pj.compress([np.arange(10), rng.random(310_000)])
    monkeypatch.setenv("PWLJAX_CACHE_DIR", "off")
    jax.config.update("jax_log_compiles", True)  # the worker threads read the global value
    try:
        pj.compress([rng.random(size) for size in (1, 37, 999, 20_011, 400_003)], 0.02)
        pj.compress(rng.normal(size=5000), 1e-6, exact_var=[0.9, 0.99], atoms=0.1)
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1)
        assert caplog.records
    finally:
        jax.config.update("jax_log_compiles", False)


@pytest.mark.parametrize("enabled", [True, False])
def test_long_work_shows_progress_in_a_terminal(monkeypatch, enabled):
    screen = io.StringIO()
    console = rich.console.Console(file=screen, force_terminal=True, force_interactive=True)
    monkeypatch.setattr(rich.console, "Console", lambda **_: console)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    pj.compress([[1, 2], [3, 4]], progress=enabled)
    assert ("Compressing" in screen.getvalue()) == enabled


def test_long_work_shows_progress_in_a_notebook(monkeypatch):
    shown = []
    handle = type("Handle", (), {"update": lambda self, data, raw: shown.append(data["text/html"])})
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: handle())
    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: True)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    pj.compress([[1, 2], [3, 4]])
    assert 'value="2" max="2"' in shown[0]
    assert shown[-1] == ""


def test_a_stream_shows_progress_within_itself():
    steps = []
    host.fit_on_host(
        as_samples(in_blocks(np.arange(900.0))), np.arange(1), Settings(), steps.append
    )
    assert len(steps) > 6
    assert min(steps) >= 0
    assert sum(steps) == pytest.approx(1)
