"""Ledgers by sorting on the host, where NumPy is many times faster than XLA."""

import numpy as np

from ..._support.samples import Member, unit_weights
from ...distributions import Digest, step_curve
from .._fitted import Booked, Fitted, Source, describe, moments_of
from .._kernel.ledger import Columns, Header
from .sums import distinct_cells, noise_of, power_of_two_for, sum_in_place, weighted_ledger

MOST_STEPS = 2**16


def book_even(given: np.ndarray, columns: Columns) -> list[Booked] | None:
    """Sort and sum rows of equally likely values into the columns; None unless all are finite."""
    values = columns.low.reshape(given.shape)
    values[:] = given
    digests = [str(Digest().update(row)) for row in values]
    values.sort()
    ends = values[:, [0, -1]]
    if not np.isfinite(ends).all():
        return None
    exponents = [power_of_two_for(magnitude) for magnitude in np.abs(ends).max(axis=1).tolist()]
    if any(exponents):
        np.ldexp(values, np.array(exponents)[:, None], out=values)
    headers, variances = sum_in_place(values, columns.sums.reshape(given.shape))
    rows = np.transpose(np.broadcast_arrays(*headers, variances)).tolist()
    booked = []
    for (*fields, variance), exponent, extremes, digest in zip(
        rows, exponents, ends.tolist(), digests, strict=True
    ):
        header = Header(*fields)
        source = Source(
            *moments_of(header, variance, exponent), extremes[0], extremes[1], header.size, digest
        )
        booked.append(Booked(columns, header, exponent, source))
    return booked


def book_weighted(member: Member) -> Booked:
    """Sort and sum a sample into one cell for each distinct value."""
    source = describe(member)
    exponent = power_of_two_for(max(-source.minimum, source.maximum))
    weights = unit_weights(member.weights, member.values.size)
    cells = distinct_cells(np.ldexp(member.values, exponent), weights)
    return Booked(*weighted_ledger(np, cells, weights.min()), exponent, source)


def exact_steps(member: Member) -> Fitted | None:
    """The sample's own distribution, the last resort where rounding leaves no room for slopes."""
    values, _, weight, _ = distinct_cells(
        member.values, unit_weights(member.weights, member.values.size)
    )
    if values.size > MOST_STEPS:
        return None
    x, y, survival = step_curve(Member(values, weight))
    if min(y[1], survival[-2]) < 1e-290:
        return None
    return Fitted(np.stack([x, y, survival]), noise_of(np.float64, values.size), describe(member))
