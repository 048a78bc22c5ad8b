"""The accelerator driver: sort, sums and fit stay on the devices, and only points come back."""

import collections
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from ..._support.progress import Advance
from ..._support.samples import Samples
from ...distributions import Digest, Settings
from .._booking.bins import FINEST_BINNED, LEAST_BINNED
from .._fitted import Fitted, Source, demands_of
from .._kernel.piece import Outcome, Piece
from .._streaming.stream import Stream
from .host import fit_on_host
from .placement import assign, bucket_for, rows_on, values_per_chunk
from .programs import MEMBERS, Summary, booking_program, fitting_program, tabulating_program
from .refinement import Job, refine, stacked_pieces

_LEAST_LANES = 16
_MOST_LANES = 2048
_VALUES_PER_LANE = 2**13  # the fit of one piece needs as much memory as so many values


class _Chunk:
    """Up to `rows` members on each device, padded to one length."""

    def __init__(
        self, batch: Samples, mesh: Mesh, shares: Sequence[Sequence[int]], shape: tuple[int, int]
    ) -> None:
        self.mesh, self.rows = mesh, shape[0]
        self.sharding = NamedSharding(mesh, PartitionSpec(MEMBERS))
        self.slots = {
            index: device * self.rows + row
            for device, members in enumerate(shares)
            for row, index in enumerate(members)
        }

        def spread(rows: Any) -> jax.Array:
            blocks = [rows_on(d, rows, s, shape) for d, s in zip(mesh.devices, shares, strict=True)]
            whole = (mesh.size * self.rows, shape[1])
            return jax.make_array_from_single_device_arrays(whole, self.sharding, blocks)

        sizes = np.ones(mesh.size * self.rows, np.int32)
        sizes[list(self.slots.values())] = [_length(batch.rows, index) for index in self.slots]
        weighted = _is_weighted(batch, next(iter(self.slots)))
        self.inputs = spread(batch.rows), spread(batch.weight_rows) if weighted else None, sizes

    def fit(self, settings: Settings, binned: bool) -> dict[int, Fitted]:
        """The members that were certified. Unless one needs a rerun, there is one transfer back."""
        found = self._fit(list(self.slots), settings, binned)
        if binned and (left := [index for index in self.slots if index not in found]):
            found |= self._fit(left, settings, binned=False)
        return found

    def _fit(self, indices: Sequence[int], settings: Settings, binned: bool) -> dict[int, Fitted]:
        demands, lanes = demands_of(settings), max(self.rows, _LEAST_LANES)
        where = self.mesh, self.mesh.devices[0].platform
        book = booking_program(*where, binned)
        columns, headers, pending = book(*self.inputs, settings.accuracy, demands.atom_share)
        arrived: list[Summary] = []

        def run(queue: collections.deque[Job]) -> tuple[list[Job | None], Outcome]:
            taken: list[list[Job]] = [[] for _ in range(self.mesh.size)]
            for job in [queue.popleft() for _ in range(len(queue))]:
                mine = taken[self.slots[job.member] // self.rows]
                (mine if len(mine) < lanes else queue).append(job)
            jobs = [job for mine in taken for job in mine + [None] * (lanes - len(mine))]
            idle = Job(indices[0], Piece(0, 1, settings.accuracy))
            members, pieces = stacked_pieces([job or idle for job in jobs])
            places = np.array([self.slots[member] % self.rows for member in members], np.int32)
            grids = tabulating_program(*where)(columns, headers, places, pieces, demands)
            outcome = fitting_program(*where)(*grids)
            outcome, summaries = jax.device_get((outcome, [] if arrived else [pending]))
            arrived.extend(summaries)
            usable = arrived[0].is_ordinary & arrived[0].is_fine
            return [
                job if job and usable[self.slots[job.member]] else None for job in jobs
            ], outcome

        found = refine(run, dict.fromkeys(indices, math.inf), settings.accuracy)
        return {
            index: Fitted(
                *result, Source(*(column[self.slots[index]] for column in arrived[0][:5]))
            )
            for index, result in found.items()
        }


def _length(rows: Any, index: int) -> int:
    return len(rows[index]) if isinstance(rows, list) else rows.shape[1]


def _is_weighted(batch: Samples, index: int) -> bool:
    weights = batch.weight_rows
    return (weights[index] if isinstance(weights, list) else weights) is not None


def _is_placeable(rows: Any, index: int) -> bool:
    """Whether a row is a vector of real numbers that can be put on a device."""
    row = rows[index] if isinstance(rows, list) else rows
    if isinstance(row, Stream):
        return False
    row = row if hasattr(row, "ndim") and isinstance(row.dtype, np.dtype) else np.asarray(row)
    is_real = row.dtype.kind in "biuf" or jax.numpy.issubdtype(row.dtype, np.floating)
    return is_real and row.ndim == (1 if isinstance(rows, list) else 2) and row.size > 0


def _kinds(batch: Samples, settings: Settings) -> dict[tuple[int, bool, bool], list[int]]:
    """Members by padded length, weighting and binning. Those that are odd are left to the host."""
    can_bin = settings.accuracy >= FINEST_BINNED and not settings.exact_var + settings.exact_tvar
    kinds, weights = collections.defaultdict(list), batch.weight_rows
    for index in range(len(batch)):
        weighted = _is_weighted(batch, index)
        if _is_placeable(batch.rows, index):
            length = _length(batch.rows, index)
            if not weighted or (
                _is_placeable(weights, index) and _length(weights, index) == length
            ):
                binned = can_bin and not weighted and length >= LEAST_BINNED
                kinds[bucket_for(length), weighted, binned].append(index)
    return kinds


def _with_digest(batch: Samples, index: int, fitted: Fitted) -> Fitted:
    rows = batch.rows[index] if isinstance(batch.rows, list) else batch.rows
    if isinstance(rows, jax.Array):
        return fitted
    digest = str(Digest().update(*batch.member(index)))
    return fitted._replace(source=fitted.source._replace(digest=digest))


def fit_on_devices(
    batch: Samples,
    settings: Settings,
    devices: Sequence[jax.Device],
    advance: Advance,
) -> list[Fitted]:
    """Fit chunks as large as memory allows, and smaller ones if it runs out after all."""
    mesh, budget = Mesh(np.array(devices), (MEMBERS,), (AxisType.Auto,)), values_per_chunk(devices)
    fits: dict[int, Fitted] = {}
    for (bucket, _, binned), indices in _kinds(batch, settings).items():
        shares = assign(batch, indices, devices)
        needed = 1 << (max(map(len, shares)) - 1).bit_length()
        rows = min(needed, budget // max(bucket, _VALUES_PER_LANE), _MOST_LANES)
        while rows and any(shares):
            try:
                chunk = [share[:rows] for share in shares]
                with jax.set_mesh(None):  # the caller's mesh is not ours
                    found = _Chunk(batch, mesh, chunk, (rows, bucket)).fit(settings, binned)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                rows //= 2
                continue
            fits |= {index: _with_digest(batch, index, fitted) for index, fitted in found.items()}
            shares = [share[rows:] for share in shares]
            advance(len(found))
    # Bad input, streams, extreme magnitudes, and members too long for a device.
    rest = [index for index in range(len(batch)) if index not in fits]
    fits.update(zip(rest, fit_on_host(batch, rest, settings, advance), strict=True))
    return [fits[index] for index in range(len(batch))]
