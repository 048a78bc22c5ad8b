"""Between a file's members and the batches that `compress` and `verify` take and give."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ... import compression
from ..._support.precision import frozen
from ..._support.ragged import Ragged
from ..._support.samples import MemberError
from ...distributions import PWL, Provenance
from .._layouts.source import Batch, Block, Member


def as_arguments(batch: Batch) -> tuple[Any, dict[str, Any] | None]:
    """The `samples` and `weights` of a batch."""
    if isinstance(members := batch.samples, Ragged):
        return members, None
    samples = {
        member.name: _stream(member, index) if member.blocks else member.values
        for index, member in enumerate(members)
    }
    weighted = any(member.weights is not None for member in members)
    return samples, {member.name: member.weights for member in members} if weighted else None


def _stream(member: Member, index: int) -> Any:
    def read(block: Block) -> Any:
        try:
            return block()
        except ValueError as error:
            raise MemberError(str(error), index) from None

    return compression.Stream([partial(read, block) for block in member.blocks])


def with_draws(fits: PWL, draws: np.ndarray) -> PWL:
    """Fits that have just been made, with the draws that the reading found; 0 is unknown."""
    assert fits.provenance is not None
    return fits._attested(replace(fits.provenance, draws=np.where(draws > 0, draws, np.nan)))


def concatenate(batches: Sequence[PWL]) -> PWL:
    """Named batches that were compressed with the same settings, one after the other."""
    if len(batches) == 1:
        return batches[0]
    width = max(batch.x.shape[-1] for batch in batches)

    def points(name: str) -> np.ndarray:
        leaves = (getattr(batch, name) for batch in batches)
        return np.concatenate(
            [np.pad(a, ((0, 0), (0, width - a.shape[1])), "edge") for a in leaves]
        )

    def joined(parts: Sequence[Any], name: str) -> np.ndarray:
        return frozen(np.concatenate([getattr(part, name) for part in parts]), None)

    known = [batch.provenance for batch in batches if batch.provenance is not None]
    fields = ("mean", "std", "minimum", "maximum", "digest", "draws")
    statistics = {name: joined(known, name) for name in fields}
    return PWL(
        points("x"),
        points("y"),
        survival=points("survival"),
        error=joined(batches, "error"),
        var_error=joined(batches, "var_error"),
        weight=joined(batches, "weight"),
        names=[name for batch in batches for name in batch.names or ()],
    )._attested(Provenance(known[0].settings, **statistics))
