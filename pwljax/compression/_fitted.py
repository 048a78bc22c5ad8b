"""What the drivers know of a member before and after its fit, and the PWL made of those."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support.precision import frozen
from .._support.samples import Member, Samples
from ..distributions import PWL, Digest, Provenance, Settings, stack_points
from ._booking.sums import power_of_two_for
from ._kernel.ledger import Columns, Header
from ._kernel.marks import Demands

LEAST_ATOM_SHARE = 1e-6


class Source(NamedTuple):
    """A sample's own statistics."""

    mean: float
    std: float
    minimum: float
    maximum: float
    weight: float
    digest: str = ""


class Booked(NamedTuple):
    """A member's ledger, of its values times 2**exponent."""

    columns: Columns
    header: Header
    exponent: int
    source: Source


class Fitted(NamedTuple):
    """A member's rows x, y and survival, and their certified error."""

    points: np.ndarray
    error: float
    source: Source


def moments_of(header: Header, variance: float, exponent: int) -> tuple[float, float]:
    """The mean and standard deviation behind a ledger of values times 2**exponent."""
    std = math.sqrt(max(variance, 0)) if header.spread > 0 else 0
    return math.ldexp(header.pivot + header.excess, -exponent), math.ldexp(std, -exponent)


def describe(member: Member) -> Source:
    """A sample's statistics, straight from its values."""
    minimum, maximum = member.values.min(), member.values.max()
    exponent = power_of_two_for(max(-minimum, maximum))
    values = np.ldexp(member.values, exponent)
    weights = None if member.weights is None else member.weights / member.weights.max()
    rough = np.average(values, weights=weights)
    excess = np.average(values - rough, weights=weights)
    std = math.sqrt(np.average((values - rough - excess) ** 2, weights=weights))
    moments = math.ldexp(rough + excess, -exponent), math.ldexp(std, -exponent)
    weight = values.size if member.weights is None else member.weights.sum()
    return Source(*moments, minimum, maximum, weight, str(Digest().update(*member)))


def atom_share(settings: Settings) -> float:
    """The share of the weight from which a repeated value is kept exact."""
    return 2.0 if settings.atoms is None else max(settings.atoms, LEAST_ATOM_SHARE)


def demands_of(settings: Settings) -> Demands:
    """The settings as arrays, in one of a few sizes."""
    levels = settings.exact_var + settings.exact_tvar
    size = next(size for size in (32, 256, 2048) if size >= len(levels))
    padded = np.append(levels, np.full(size - len(levels), np.nan))
    return Demands(
        np.float64(atom_share(settings)), padded, np.arange(size) < len(settings.exact_var)
    )


def assemble(batch: Samples, members: Sequence[Fitted], settings: Settings) -> PWL:
    """The batch's result."""
    shape = batch.batch_shape
    x, y, survival = stack_points([member.points for member in members]).reshape(3, *shape, -1)
    *statistics, weights, digests = zip(*(member.source for member in members), strict=True)
    errors = np.reshape([member.error for member in members], shape)
    fits = PWL(
        x, y, survival=survival, error=errors, weight=np.reshape(weights, shape), names=batch.names
    )
    mean, std, minimum, maximum = frozen(statistics).reshape(4, *shape)
    return fits._attested(
        Provenance(settings, mean, std, minimum, maximum, frozen(digests, str).reshape(shape))
    )
