"""Getting members onto a device: in their own type and unpadded, to be laid out in rows there."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._support.batch import SampleBatch
from ..._support.rows import BatchRows, narrowest_float
from ..._support.runs import offsets_of, slices_of
from .. import _chunks as chunks
from .placement import whole_rows

_HASHED_AT_ONCE = 2**17
# Lengths are rounded up to so many steps in a doubling, so that many share a compilation.
_TRANSFER_SIZES_PER_DOUBLING = 32


def padded_size(count: int, steps: int = 8) -> int:
    """The next number among `steps` evenly spaced ones in each doubling."""
    step = max((1 << max(int(count).bit_length() - 1, 0)) // steps, 1)
    return -(-int(count) // step) * step


@functools.partial(jax.jit, static_argnames=("width", "dtype"))
def _rows_of_runs(flat: Array, starts: Array, *, width: int, dtype: np.dtype) -> Array:
    return flat.at[starts[:, None] + jnp.arange(width)].get(mode="clip").astype(dtype)


@functools.partial(jax.jit, static_argnames=("width", "dtype"))
def _rows_of_matrix(matrix: Array, rows: Array, *, width: int, dtype: np.dtype) -> Array:
    return jnp.pad(matrix[rows].astype(dtype), ((0, 0), (0, width - matrix.shape[1])))


def zero_padded(numbers: np.ndarray, size: int) -> np.ndarray:
    return np.pad(numbers, (0, size - numbers.size))


def _sent(numbers: np.ndarray, device: jax.Device, *, is_ragged: bool) -> jax.Array:
    dtype = numbers.dtype.newbyteorder("=") if numbers.itemsize <= 8 else np.float64
    size = padded_size(numbers.size, _TRANSFER_SIZES_PER_DOUBLING) if is_ragged else numbers.size
    numbers = numbers.astype(dtype, copy=False)
    return jax.device_put(
        numbers if size == numbers.size > 0 else zero_padded(numbers, size or 1), device
    )


class StagedBlock(NamedTuple):
    """One device's members in rows, beyond whose lengths anything may lie."""

    values: jax.Array
    weights: jax.Array | None
    digests: np.ndarray


class Stager:
    """Lays out members of one batch. Weights that they all share go to each device once."""

    def __init__(self, batch: SampleBatch) -> None:
        self._batch, self._shared = batch, dict[jax.Device, jax.Array]()

    def block(
        self,
        device: jax.Device,
        members: np.ndarray,
        shape: tuple[int, int],
        dtype: np.dtype,
        *,
        weighted: bool,
    ) -> StagedBlock:
        """`shape` may have more rows than there are members."""
        batch, digests = self._batch, np.zeros(members.size, "S1")
        if not members.size:
            blank = functools.partial(jnp.zeros, shape, device=device)
            return StagedBlock(blank(dtype), blank(float) if weighted else None, digests)
        values = self._rows(batch.values, members, device, shape, dtype)
        if not batch.values.is_on_a_device(members[0]):
            digests = self._digests(members, weighted)
        return StagedBlock(
            values, self._weights(members, device, shape) if weighted else None, digests
        )

    def _digests(self, members: np.ndarray, weighted: bool) -> np.ndarray:
        lengths = self._batch.lengths(members)
        parts = (members[some] for some in slices_of(lengths, _HASHED_AT_ONCE))
        gathered = (self._batch.gathered(part, weighted=weighted) for part in parts)
        return np.concatenate([chunks.digests_of(chunks.widened(chunk)) for chunk in gathered])

    def _weights(
        self, members: np.ndarray, device: jax.Device, shape: tuple[int, int]
    ) -> jax.Array:
        weights, wide = self._batch.weights, np.dtype(float)
        assert weights is not None
        if not weights.is_shared:
            return self._rows(weights, members, device, shape, wide)
        if device not in self._shared:
            self._shared[device] = self._rows(
                weights, members[:1], device, (1, len(weights[0])), wide
            )
        return _rows_of_matrix(
            self._shared[device], np.zeros(shape[0], int), width=shape[1], dtype=wide
        )

    def _rows(
        self,
        rows: BatchRows,
        members: np.ndarray,
        device: jax.Device,
        shape: tuple[int, int],
        dtype: np.dtype,
    ) -> jax.Array:
        if rows.device_matrix is not None:
            matrix, places = _matrix_on(device, rows.device_matrix, members)
            return _rows_of_matrix(
                matrix, zero_padded(places, shape[0]), width=shape[1], dtype=dtype
            )
        if rows.is_on_a_device(members[0]):
            flat = _end_to_end([jax.device_put(row, device) for row in rows.each(members)])
            return self._lay_out(rows.lengths(members), device, shape, flat, dtype)
        numbers, lengths = rows.end_to_end(members)
        return self._lay_out(lengths, device, shape, numbers, dtype)

    @staticmethod
    def _lay_out(
        lengths: np.ndarray, device: jax.Device, shape: tuple[int, int], flat: Any, dtype: np.dtype
    ) -> jax.Array:
        if isinstance(flat, np.ndarray):
            flat = _sent(flat, device, is_ragged=lengths.min() < lengths.max())
        starts = zero_padded(offsets_of(lengths)[:-1], shape[0])
        return _rows_of_runs(flat, starts, width=shape[1], dtype=dtype)


def _end_to_end(rows: Sequence[jax.Array]) -> jax.Array:
    dtype = np.result_type(*{narrowest_float(row.dtype) for row in rows})
    return jnp.concatenate([row.astype(dtype) for row in rows])


def _matrix_on(
    device: jax.Device, array: jax.Array, members: np.ndarray
) -> tuple[jax.Array, np.ndarray]:
    """A matrix on the device that holds the members, and their rows in it."""
    for held, shard in whole_rows(array):
        if device in shard.devices() and members[0] in held and members[-1] in held:
            return jax.device_put(shard, device), members - held.start
    for held, shard in whole_rows(array):
        if members[0] in held and members[-1] in held:
            return jax.device_put(shard[members - held.start], device), np.arange(members.size)
    return jax.device_put(array[members], device), np.arange(members.size)
