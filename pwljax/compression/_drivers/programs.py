"""The accelerator's programs. Each device works on its own members, with no traffic between."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Float, Int

from ..._support.programs import cpu_options
from .._compiler import QUICK_START
from .._kernel.arrays import AnyArray, bits_of, magnitude_bits, pick
from .._kernel.forced import ExactLevels, Spans
from .._kernel.grid import Grid
from .._kernel.ledger import Columns, LedgerHeader
from .._kernel.piece import Capacity, Piece, PieceFit, fit_grids, tabulate_pieces
from .._kernel.tube import Tolerance
from .._ledgers.atoms import atoms_at_the_ends, atoms_on_device, following_on_device, least_mass
from .._ledgers.device_bins import binned_on_device
from .._ledgers.device_sort import even_on_device, joined_columns, weighted_on_device

MEMBERS = "members"
# What the programs may use, inputs and outputs included.
BYTES_PER_VALUE = 128


def bytes_per_lane(capacity: Capacity) -> int:
    return 16 * capacity.intervals * (capacity.window + 8) ** 2


class DeviceRows(NamedTuple):
    """Members as they reach a device. `zeros` is the weight of a further value, which is 0."""

    values: Float[AnyArray, "*members width"]
    weights: Float[AnyArray, "*members width"] | None
    zeros: Float[AnyArray, "*members"] | None
    size: Int[AnyArray, "*members"]


class Demands(NamedTuple):
    """What a ledger must be fine enough for."""

    accuracy: Float[AnyArray, ""]
    var_accuracy: Float[AnyArray, ""]
    atom_share: Float[AnyArray, ""]


class Summary(NamedTuple):
    """A member's statistics, and whether its ledger can be used."""

    mean: Float[AnyArray, "*members"]
    std: Float[AnyArray, "*members"]
    minimum: Float[AnyArray, "*members"]
    maximum: Float[AnyArray, "*members"]
    weight: Float[AnyArray, "*members"]
    is_ordinary: Bool[AnyArray, "*members"]  # finite, and needing no rescaling


class DeviceLedgers(NamedTuple):
    """A member that cannot be used has infinite noise."""

    columns: Columns
    headers: LedgerHeader
    atoms: Spans


def _is_ordinary(values: Array, mass: Array) -> Array:
    """Whether a row needs no rescaling. It looks at bits, as XLA reads subnormals as zero."""
    magnitudes, mass_bits, info = magnitude_bits(values), bits_of(mass), np.finfo(values.dtype)
    limits = np.array([info.tiny, 2.0**-100, min(2.0**400, float(info.max))], values.dtype)
    normal, least, most = limits.view(magnitudes.dtype)
    lightest, heaviest = np.array([2.0**-100, 2.0**100]).view(np.int64)
    is_usable = ((magnitudes == 0) | (magnitudes >= normal)) & (magnitudes < most)
    is_usable &= (mass_bits == 0) | ((mass_bits > lightest) & (mass_bits < heaviest))
    greatest = jnp.where(mass_bits > 0, magnitudes, -1).max()
    return is_usable.all() & ((greatest == 0) | (greatest > least))


@jax.named_call
def _standard_deviation(values: Array, mass: Array, total: Array, header: LedgerHeader) -> Array:
    return jnp.sqrt(jnp.sum(mass * (values - header.pivot - header.excess) ** 2) / total)


def _summarize(
    row: DeviceRows, demands: Demands, *, binned: bool, atoms: int, for_gpu: bool
) -> tuple[DeviceLedgers, Summary]:
    place = jnp.arange(row.values.size, dtype=jnp.int32)
    given, wide = place < row.size, np.dtype(float)
    values = jnp.where(given, row.values, 0)
    mass = jnp.where(given, 1.0 if row.weights is None else row.weights, 0)
    if row.zeros is not None:
        mass = jnp.where(place == row.size, row.zeros, mass)
    is_ordinary = is_usable = _is_ordinary(values, mass)
    values = jnp.where(is_ordinary & (values != 0), values, 0)
    is_weighted = row.weights is not None or row.zeros is not None
    if is_weighted:
        mass = jnp.where(is_ordinary, mass, place == 0)
    total = mass.sum() if is_weighted else row.size.astype(wide)
    lightest = jnp.where(mass > 0, mass, jnp.inf).min() if is_weighted else 1
    least = least_mass(jnp, demands.atom_share, lightest / total)
    if binned:
        in_range = jnp.where(given, values, values[0]).astype(wide)
        columns, header, is_fine = binned_on_device(
            in_range, row.size, **demands._asdict(), for_gpu=for_gpu
        )
        spans, is_usable = atoms_at_the_ends(columns, header, least), is_ordinary & is_fine
    else:
        columns, header = (
            weighted_on_device(values, mass)
            if is_weighted
            else even_on_device(values, row.size, wide)
        )
        spans = atoms_on_device(columns, header, least, atoms)
    summary = Summary(
        mean=header.pivot + header.excess,
        std=_standard_deviation(values.astype(wide), mass, total, header),
        minimum=columns.low[0],
        maximum=columns.low[header.size - 1],
        weight=total,
        is_ordinary=is_ordinary,
    )
    header = header._replace(noise=jnp.where(is_usable, header.noise, jnp.inf))
    return DeviceLedgers(columns, header, spans), summary


def _on_each_device(mesh: Any, function: Callable[..., Any], shared: int) -> Any:
    """All arguments are split by member, except the last `shared`."""

    def mapped(*arguments: Any) -> Any:
        split = (PartitionSpec(MEMBERS),) * (len(arguments) - shared) + (PartitionSpec(),) * shared
        return jax.shard_map(
            function, mesh=mesh, in_specs=split, out_specs=PartitionSpec(MEMBERS), check_vma=False
        )(*arguments)

    is_cpu = mesh.devices[0].platform == "cpu"
    return jax.jit(mapped, compiler_options=cpu_options(QUICK_START) if is_cpu else None)


@functools.cache
def summarizing_program(mesh: Any, *, binned: bool, atoms: int, for_gpu: bool) -> Any:
    """From rows and demands to ledgers and summaries."""

    def summarize(rows: DeviceRows, demands: Demands) -> tuple[DeviceLedgers, Summary]:
        one = functools.partial(_summarize, binned=binned, atoms=atoms, for_gpu=for_gpu)
        ledgers, summaries = jax.vmap(one, (0, None))(rows, demands)
        return DeviceLedgers(
            *joined_columns(ledgers.columns, ledgers.headers), ledgers.atoms
        ), summaries

    return _on_each_device(mesh, summarize, shared=1)


@functools.cache
def tabulating_program(mesh: Any, capacity: Capacity) -> Any:
    """The grids of pieces, each of a member given by its row on the same device."""

    def tabulate(
        ledgers: DeviceLedgers, rows: Array, pieces: Piece, exact: ExactLevels
    ) -> tuple[LedgerHeader, Grid, Tolerance]:
        headers = pick(ledgers.headers, rows)
        atoms = jax.vmap(functools.partial(following_on_device, ledgers.atoms))(rows, pieces.start)
        return headers, *tabulate_pieces(ledgers.columns, headers, pieces, atoms, exact, capacity)

    return _on_each_device(mesh, tabulate, shared=1)


@functools.cache
def _fitting_program(mesh: Any, capacity: Capacity) -> Any:
    def fit(headers: LedgerHeader, grids: Grid, tolerances: Tolerance) -> PieceFit:
        return fit_grids(headers, grids, tolerances, capacity)

    return _on_each_device(mesh, fit, shared=0)


def fitting_program(mesh: Any, capacity: Capacity) -> Any:
    """Fits grids. It does not depend on the samples' lengths, so it is compiled apart."""
    return _fitting_program(mesh, capacity._replace(search_steps=None))
