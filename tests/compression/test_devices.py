"""The accelerator path, run on four CPU devices."""

import re

import jax
import numpy as np
import pytest
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose, assert_array_equal

import pwljax as pj
from bench.harness import WORKLOADS, simulate
from pwljax.compression._drivers import devices, placement, programs
from pwljax.compression._fitted import demands_of
from pwljax.compression._kernel.piece import Piece
from pwljax.distributions._pwl.provenance import Settings

DEVICES = jax.devices("cpu")
BATCH = np.concatenate([simulate(name, 2, 1000) for name in WORKLOADS])


@pytest.fixture
def host_is_unused(monkeypatch):
    def refuse(batch, indices, *_):
        assert not indices
        return []

    monkeypatch.setattr(devices, "fit_on_host", refuse)


def assert_certified(samples, d, accuracy=1e-3, **options):
    assert (pj.verify(samples, d, **options) <= d.error).all()
    assert d.error.max() <= accuracy
    host = pj.compress(samples, accuracy, **options)
    assert_allclose(d.mean(), host.mean(), 1e-12, 1e-14)
    for figure in ("mean", "std", "minimum", "maximum"):
        assert_allclose(getattr(d.provenance, figure), getattr(host.provenance, figure), 1e-12)
    assert_allclose(d.weight, host.weight)
    return host


@pytest.mark.usefixtures("host_is_unused")
@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
def test_an_uneven_ragged_batch(accuracy):
    members = [row[: 1000 - 90 * index] for index, row in enumerate(BATCH[:11])]
    d = pj.compress(members, accuracy, devices=DEVICES)
    host = assert_certified(members, d, accuracy)
    assert d.num_points.sum() <= 1.05 * host.num_points.sum()
    assert_array_equal(d.provenance.digest, host.provenance.digest)


@pytest.mark.usefixtures("host_is_unused")
def test_weights_atoms_and_exact_levels():
    weights = np.arange(1000) % 4
    d = pj.compress(BATCH, weights=weights, exact_var=0.99, devices=DEVICES)
    assert_certified(BATCH, d, weights=weights)
    repeated = np.sort(BATCH.repeat(weights, axis=1))
    assert_array_equal(d.quantile(0.99, "upper"), repeated[:, 1485])
    assert_allclose(d[0].cdf(10) - d[0].cdf(10 - 1e-9), np.mean(repeated[0] == 10))


@pytest.mark.usefixtures("host_is_unused")
def test_long_members_are_binned_or_else_sorted():
    batch = np.concatenate([simulate(name, 1, 310_000) for name in WORKLOADS])
    d = pj.compress(batch, devices=DEVICES)
    assert_certified(batch, d)
    assert_allclose(np.ptp(d[0].y[d[0].x == 10]), np.mean(batch[0] == 10))


@pytest.mark.usefixtures("host_is_unused")
def test_sharded_input_stays_where_it_is_with_one_transfer_back(monkeypatch):
    sharding = NamedSharding(Mesh(np.array(DEVICES[::-1]), ("rows",)), PartitionSpec("rows"))
    resident = jax.device_put(BATCH.astype(np.float32), sharding)
    fetches, device_get, device_put = [], jax.device_get, jax.device_put

    def put_in_place(array, device):
        assert array.devices() == {device}
        return device_put(array, device)

    monkeypatch.setattr(jax, "device_get", lambda tree: fetches.append(1) or device_get(tree))
    monkeypatch.setattr(jax, "device_put", put_in_place)
    d = pj.compress(resident, 0.01)
    monkeypatch.undo()
    assert len(fetches) == 1
    assert_certified(BATCH.astype(np.float32), d, 0.01)


@pytest.mark.usefixtures("host_is_unused")
def test_it_retries_smaller_when_memory_runs_out(monkeypatch):
    expected, rows_on = pj.compress(BATCH, devices=DEVICES), devices.rows_on

    def small_memory(device, rows, members, shape):
        if shape[0] > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return rows_on(device, rows, members, shape)

    monkeypatch.setattr(devices, "rows_on", small_memory)
    assert_array_equal(pj.compress(BATCH, devices=DEVICES).x, expected.x)


def test_input_from_the_callers_own_mesh():
    mesh = jax.make_mesh((4,), ("contracts",), devices=DEVICES)
    resident = jax.device_put(
        BATCH.astype(np.float32), NamedSharding(mesh, PartitionSpec("contracts"))
    )
    with jax.set_mesh(mesh), jax.numpy_rank_promotion("raise"):
        d = pj.compress(resident)
    assert (pj.verify(resident, d) <= d.error).all()
    with pytest.raises(TypeError, match=r"pj\.fit can"):
        jax.jit(lambda rows: pj.compress(list(rows)))(BATCH)


def test_chunks_are_sized_from_the_fullest_device():
    def device(in_use):
        stats = {"bytes_limit": 2**35, "bytes_in_use": in_use}
        return type("Device", (), {"memory_stats": lambda _: stats})()

    roomy = placement.values_per_chunk([device(0)])
    assert placement.values_per_chunk([device(0), device(3 * 2**33)]) == roomy // 4


def test_odd_members_go_to_the_host_which_fits_or_names_them():
    batch = BATCH * np.array([1e300, 1e-300, 1e-320, *[1] * 9])[:, None]
    assert_certified(batch, pj.compress(batch, devices=DEVICES))
    batch[7, 123] = np.nan
    with pytest.raises(ValueError, match="member 7 has the value NaN at position 123"):
        pj.compress(batch, devices=DEVICES)
    with pytest.raises(ValueError, match="the weight -1 at position 0"):
        pj.compress(BATCH, weights=np.arange(-1, 999), devices=DEVICES)


@pytest.mark.parametrize("kind", ["sorted", "weighted", "binned"])
def test_it_exports_for_cuda_without_callbacks_or_traffic(kind):
    mesh, demands = (
        AbstractMesh((4,), (programs.MEMBERS,), (AxisType.Auto,)),
        demands_of(Settings()),
    )
    values, whole = np.ones((8, 2**16)), np.ones(8, np.int32)

    def chunk(values, weights, sizes, pieces):
        book = programs.booking_program(mesh, "gpu", kind == "binned")
        columns, headers, summaries = book(values, weights, sizes, 1e-3, demands.atom_share)
        grids = programs.tabulating_program(mesh, "gpu")(columns, headers, sizes, pieces, demands)
        return tuple(programs.fitting_program(mesh, "gpu")(*grids)), tuple(summaries)

    with jax.enable_x64(True):
        pieces = Piece(whole, whole, *np.ones((3, 8)))
        weights = values if kind == "weighted" else None
        program = jax.jit(lambda values: chunk(values, weights, whole, pieces))
        text = jax.export.export(program, platforms=["cuda"])(values).mlir_module()
    assert ("stablehlo.sort" in text) == (kind != "binned")
    assert not re.search(r"custom_call @\S*callback", text)
    for forbidden in ("all_gather", "all_reduce", "all_to_all", "collective_permute"):
        assert forbidden not in text
