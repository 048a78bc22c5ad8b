"""The accelerator driver: sort, sums and fit stay on the devices, and only points come back."""

import concurrent.futures
import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from ..._support.batch import SampleBatch
from ..._support.precision import float64
from ..._support.progress import Advance
from ..._support.runs import joined, places_in
from ..._support.samples import BadInput
from ...distributions import Settings
from .._fits import Fits, Sources, members_left
from .._kernel.arrays import select
from .._kernel.piece import Piece, PieceFit
from .._ledgers.atoms import atom_share
from .._ledgers.bins import BINS, FINEST_BINNED
from . import programs
from .demands import capacity_for, levels_of, whole_pieces
from .kinds import ChunkKind, kinds_in
from .placement import assign, free_bytes
from .programs import MEMBERS, Demands, DeviceLedgers, DeviceRows, Summary
from .refinement import refine
from .staging import Stager, padded_size, zero_padded

# The fit is compiled for these numbers of pieces on a device.
_LANES = (32, 128, 512, 2048)
# Small enough that the next chunk can be staged meanwhile, and that slots are 32-bit indices.
_MOST_VALUES = 2**26
_MOST_ROWS = 2**14


class _PlacedMembers(NamedTuple):
    """Members on their devices. `member` and `digest` have a place for each row, used or not."""

    rows: DeviceRows
    member: np.ndarray  # -1 in an unused row
    digest: np.ndarray


def is_gpu(device: jax.Device) -> bool:
    """Whether to shape the programs for a GPU."""
    return device.platform != "cpu"


@contextlib.contextmanager
def _our_settings() -> Iterator[None]:
    with float64(), jax.set_mesh(None):  # the caller's mesh is not ours
        yield


class _Runner:
    """Runs pieces of one chunk's members. Its first transfer back also brings their summaries."""

    def __init__(
        self, driver: "_Driver", ledgers: DeviceLedgers, summaries: Summary, kind: ChunkKind
    ) -> None:
        self.summaries = summaries
        self._mesh, self._ledgers, self._sizes = driver.mesh, ledgers, driver.lanes
        self._exact, self._capacity = levels_of(driver.settings), capacity_for(driver.settings)
        if is_gpu(self._mesh.devices[0]):
            self._capacity = self._capacity.for_gpu(BINS if kind.binned else kind.width)

    def __call__(self, rows: np.ndarray, pieces: Piece) -> PieceFit:
        devices = self._mesh.size
        home, row = np.divmod(rows, self._ledgers.headers.size.size // devices)
        counts, place = np.bincount(home, minlength=devices), np.empty_like(rows)
        place[np.argsort(home, kind="stable")] = places_in(0, counts)
        outcomes, lane_of_job, first = [], np.empty_like(rows), 0
        while first < counts.max():
            lanes = next(
                (size for size in self._sizes if size >= counts.max() - first), self._sizes[-1]
            )
            jobs = np.flatnonzero((place >= first) & (place < first + lanes))
            # An idle lane repeats a job on its own device's ledgers, and is not read.
            taken, lane = (
                np.full(devices * lanes, jobs[0]),
                home[jobs] * lanes + place[jobs] - first,
            )
            taken[lane], lane_of_job[jobs] = jobs, devices * first + lane
            outcomes.append(self._start(row[taken].astype(np.int32), select(pieces, taken)))
            first += lanes
        outcomes, self.summaries = jax.device_get((outcomes, self.summaries))
        return select(joined(outcomes), lane_of_job)

    def _start(self, rows: np.ndarray, pieces: Piece) -> PieceFit:
        tabulate = programs.tabulating_program(self._mesh, self._capacity)
        fit = programs.fitting_program(self._mesh, self._capacity)
        return fit(*tabulate(self._ledgers, rows, pieces, self._exact))


class _Driver:
    def __init__(
        self, batch: SampleBatch, settings: Settings, devices: Sequence[jax.Device]
    ) -> None:
        self.batch, self.settings, self.stager = batch, settings, Stager(batch)
        self.mesh = Mesh(np.array(devices), (MEMBERS,), (AxisType.Auto,))
        free, each = free_bytes(devices), programs.bytes_per_lane(capacity_for(settings))
        self.lanes = [size for size in _LANES if size * each <= free / 4] or _LANES[:1]
        # The next chunk's values and weights wait beside this one's work.
        self.most_values = (free - self.lanes[-1] * each) // (programs.BYTES_PER_VALUE + 32)

    def fit(
        self, members: np.ndarray, kind: ChunkKind, advance: Advance
    ) -> tuple[list[Fits], np.ndarray]:
        """The members' fits, and those that are ordinary but have none.

        Chunks are as large as memory allows, and halved if it runs out after all.
        """
        fitted, unfitted = [], [members[:0]]
        shares = assign(self.batch.values, members, list(self.mesh.devices))
        most_rows = min(max(_MOST_VALUES // kind.width, 1), _MOST_ROWS)
        most_rows = min(most_rows, min(self.most_values, 2**30) // kind.width)
        while most_rows > 0 and (longest := max(map(len, shares))):
            rows = min(padded_size(math.ceil(longest / math.ceil(longest / most_rows))), most_rows)
            try:
                for chunk in self._staged_ahead(shares, rows, kind):
                    fits, ordinary = self._fit_chunk(chunk, kind)
                    fitted.append(fits)
                    unfitted.append(members_left(ordinary, [fits]))
                    shares = [share[rows:] for share in shares]
                    advance(fits.member.size)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                # jaxlib raises the second kind from a program that has run before.
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                most_rows = rows // 2
        return fitted, np.sort(np.concatenate(unfitted))

    def _staged_ahead(
        self, shares: list[np.ndarray], rows: int, kind: ChunkKind
    ) -> Iterator[_PlacedMembers]:
        """Chunks in turn. Another thread copies and hashes the next while this one is used."""
        firsts = range(0, max(map(len, shares)), rows)
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            staged = (
                pool.submit(
                    self._stage, [share[first : first + rows] for share in shares], rows, kind
                )
                for first in firsts
            )
            current = next(staged, None)
            while current is not None:
                chunk, current = current.result(), next(staged, None)
                yield chunk

    def _stage(self, shares: list[np.ndarray], rows: int, kind: ChunkKind) -> _PlacedMembers:
        shape, sharding = (rows, kind.width), NamedSharding(self.mesh, PartitionSpec(MEMBERS))

        def whole(blocks: list[Any]) -> jax.Array:
            return jax.make_array_from_single_device_arrays(
                (len(blocks) * rows, kind.width), sharding, blocks
            )

        with _our_settings():
            blocks = [
                self.stager.block(device, share, shape, kind.dtype, weighted=kind.weighted)
                for device, share in zip(self.mesh.devices, shares, strict=True)
            ]
            values = whole([block.values for block in blocks])
            weights = whole([block.weights for block in blocks]) if kind.weighted else None
        member = np.concatenate([zero_padded(share + 1, rows) - 1 for share in shares])
        size, zeros = np.ones(member.size, np.int32), None
        size[member >= 0] = self.batch.lengths(member[member >= 0])
        if kind.has_zeros and self.batch.zeros is not None:
            zeros = self.batch.zeros[member]
        digests = np.concatenate([block.digests for block in blocks])
        return _PlacedMembers(
            DeviceRows(values, weights, zeros, size), member, digests[np.cumsum(member >= 0) - 1]
        )

    def _fit_chunk(self, chunk: _PlacedMembers, kind: ChunkKind) -> tuple[Fits, np.ndarray]:
        """The certified members, and the ordinary. Without reruns there is one transfer back."""
        share, used = atom_share(self.settings), np.flatnonzero(chunk.member >= 0)
        atoms = next(
            count
            for count in (2**8, 2**12, 2**16, 2**20)
            if count >= min(1 / share + 1, kind.width)
        )
        summarize = programs.summarizing_program(
            self.mesh,
            binned=kind.binned,
            atoms=min(atoms, kind.width),
            for_gpu=is_gpu(self.mesh.devices[0]),
        )
        demands = Demands(self.settings.accuracy, self.settings.var_accuracy or np.inf, share)
        ledgers, summaries = summarize(chunk.rows, demands)
        run = _Runner(self, ledgers, summaries, kind)
        found = refine(run, used, whole_pieces(chunk.member.size, self.settings))
        own = select(run.summaries, found.row)
        sources = Sources(
            own.mean, own.std, own.minimum, own.maximum, own.weight, chunk.digest[found.row]
        )
        fits = Fits(
            chunk.member[found.row], found.size, found.error, found.var_error, sources, found.points
        )
        return fits, chunk.member[used[run.summaries.is_ordinary[used]]]


def fit_on_devices(
    batch: SampleBatch, settings: Settings, devices: Sequence[jax.Device], advance: Advance
) -> list[Fits]:
    """The members that the devices could certify."""
    driver, fitted = _Driver(batch, settings, devices), []
    can_bin = settings.accuracy >= FINEST_BINNED and not settings.exact_var + settings.exact_tvar
    with _our_settings():
        for members, kind in kinds_in(batch, can_bin=can_bin):
            try:
                found, unfitted = driver.fit(members, kind, advance)
                if kind.binned and unfitted.size:
                    found += driver.fit(unfitted, kind._replace(binned=False), advance)[0]
            except BadInput:
                continue  # which the host names
            fitted += found
    return fitted
