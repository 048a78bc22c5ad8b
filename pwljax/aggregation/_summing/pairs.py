"""Sums of two independent laws of whole numbers, as cells that are fine enough to fit."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support.runs import joined, offsets_of, places_in
from ...compression import Cells, noise_of, select
from .._curves.law import Law
from .summed import EPS
from .tails import BITS, UpperTails, suffix_sums

_MOST_PARTS = 12
# A lighter cell is left out, since the kernel cannot fit a tail that is much thinner.
_LIGHTEST_CELL = 1e-70
_LIGHTEST_SOUGHT_ATOM = 0.004


class Pair(NamedTuple):
    """The cells of one sum, less `centre`, and how far they are from the exact sum."""

    cells: Cells
    centre: float
    noise: float  # relative, in any depth
    slack: float  # absolute, in any depth, from the tails that were cut off


class _Thresholds(NamedTuple):
    """Rising thresholds `t` in the upper tails of several sums, with the tail's figures at each.

    The tails lie end to end, and `side` says which one a threshold is in. Each starts at its sum's
    centre.
    """

    side: np.ndarray
    t: np.ndarray
    atom: np.ndarray
    survival: np.ndarray
    stop_loss: np.ndarray

    def between(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell between two thresholds: its width, its mass, and its excess over its start."""
        width, from_next = self.t[1:] - self.t[:-1], self.survival[1:] + self.atom[1:]
        # Differences of rounded figures must be brought back to what a law can have.
        mass = np.maximum(self.survival[:-1] - from_next, 0)
        excess = self.stop_loss[:-1] - self.stop_loss[1:] - width * from_next
        return width, mass, excess.clip(0, mass * width)


def _centre(law: Law) -> float:
    """The whole number nearest to the mean."""
    centre = 0.0
    for _ in range(2):
        x = law.x - centre
        centre += np.rint((law.at * x).sum() + (law.between * (x[:-1] + x[1:])).sum() / 2)
    return float(np.clip(centre, law.x[0], law.x[-1]))


def _heavy_atoms(a: Law, b: Law) -> np.ndarray:
    """The sum's atoms that are heavy beside all the atoms above them, and so are worth a cell."""
    sums = np.add.outer(a.x[a.at > 0], b.x[b.at > 0]).ravel()
    x, places = np.unique(sums, return_inverse=True)
    mass = np.bincount(places, np.outer(a.at[a.at > 0], b.at[b.at > 0]).ravel(), x.size)
    return x[mass >= _LIGHTEST_SOUGHT_ATOM * suffix_sums(mass)[:-1]]


def _first_thresholds(a: Law, b: Law, centres: np.ndarray) -> np.ndarray:
    # The sum's tail begins where one member is large and the other typical, and ends where both are
    # large.
    seeds = a.x + centres[1], b.x + centres[0], a.x + b.x[-1], b.x + a.x[-1], _heavy_atoms(a, b)
    return np.unique(np.maximum(np.concatenate([[centres.sum()], *seeds]), centres.sum()))


def _cuts(known: _Thresholds, centres: np.ndarray, accuracy: float) -> tuple[np.ndarray, ...]:
    """Find the cells that hide too much of the depth. Gives each new cut's cell and threshold.

    Within a cell, the depth lies between its chord and its tangents at the two ends.
    """
    low, side = known.t[:-1], known.side[:-1]
    width, mass, excess = known.between()
    with np.errstate(divide="ignore", invalid="ignore"):
        at_corner = known.survival[1:] + known.atom[1:] + excess / width
        hidden = np.where(mass > 0, excess * (1 - excess / (mass * width)), 0)
        depth = known.stop_loss[:-1] + at_corner * (low - centres[side]) - hidden
        ratio = np.where(depth > 0, hidden / (accuracy * depth), np.inf)
    coarse = np.flatnonzero((ratio > 1) & (side == known.side[1:]))
    # What a cell hides falls with the square of its width.
    parts = np.minimum(np.ceil(np.sqrt(1.1 * ratio[coarse])), width[coarse].clip(max=_MOST_PARTS))
    cuts = parts.astype(int) - 1
    cell = coarse.repeat(cuts)
    return cell, low[cell] + np.rint(places_in(1, cuts) / parts.repeat(cuts) * width[cell])


def _upper_sides(
    pairs: Sequence[tuple[Law, Law]], centres: np.ndarray, accuracy: float, slack: np.ndarray
) -> list[_Thresholds]:
    """Thresholds that are fine enough for the upper tail of each pair's sum.

    They run from the centre to the greatest value, or to where the stop-loss falls under `slack`.
    """
    tails = UpperTails(pairs)
    seeds = [_first_thresholds(*pair, both) for pair, both in zip(pairs, centres, strict=True)]
    side, t = np.arange(len(pairs)).repeat([each.size for each in seeds]), np.concatenate(seeds)
    known = _Thresholds(side, t, *tails(side, t))
    while True:
        # The greatest value has no stop-loss, so each side has a last threshold.
        firsts = offsets_of(np.bincount(known.side))[:-1]
        far = np.flatnonzero(known.stop_loss <= slack[known.side])
        sizes = far[far.searchsorted(firsts)] + 1 - firsts
        known = select(known, places_in(firsts, sizes))
        cell, t = _cuts(known, centres.sum(axis=1), accuracy)
        if not t.size:
            return [select(known, slice(*span)) for span in pairwise(offsets_of(sizes))]
        new = _Thresholds(known.side[cell], t, *tails(known.side[cell], t))
        order = np.argsort(np.append(np.arange(known.t.size), cell), kind="stable")
        known = select(joined([known, new]), order)


def _cells_of(side: _Thresholds) -> tuple[Cells, float]:
    """Each threshold's atom and the cell after it, and the relative error of their rounding.

    What lies beyond the last threshold is moved onto it.
    """
    width, mass, excess = side.between()
    survival = suffix_sums(mass + side.atom[1:]) + side.survival[-1]
    stop_loss = suffix_sums(excess + width * (survival + side.atom)[1:]) + side.stop_loss[-1]
    figures = (survival, side.survival), (stop_loss, side.stop_loss)
    slip = max(np.abs(got[:-1] / true[:-1] - 1).max(initial=0) for got, true in figures)
    # A lower tail's excess is counted from the cell's far end, and that subtraction loses digits.
    cancelled = (suffix_sums(mass * width)[:-1] / side.stop_loss[:-1]).max(initial=0)

    ends = (side.t - side.t[0]).repeat(2)
    cells = Cells(ends[:-1], ends[1:], *np.zeros((2, ends.size - 1)))
    cells.weight[::2], cells.weight[1::2], cells.excess[1::2] = side.atom, mass, excess
    cells.weight[-1] += side.survival[-1]
    return cells, slip + EPS * cancelled


def _both_sides(upper: _Thresholds, lower: _Thresholds, additions: int) -> Pair:
    (over, over_slip), (under, under_slip) = _cells_of(upper), _cells_of(lower)
    # Both sides begin with the atom at the centre.
    over.weight[0] += lower.survival[0] if lower.t.size == 1 else 0
    excess = np.maximum(under.weight * (under.high - under.low) - under.excess, 0)
    mirrored = Cells(-under.high, -under.low, under.weight, excess)
    cells = Cells(
        *(np.append(left[:0:-1], right) for left, right in zip(mirrored, over, strict=True))
    )

    is_kept = cells.weight >= _LIGHTEST_CELL
    left_out = cells.weight[~is_kept].sum() * 2.0 ** (BITS + 1)
    return Pair(
        cells=Cells(*(column[is_kept] for column in cells)),
        centre=float(upper.t[0]),
        noise=4 * noise_of(np.float64, additions) + 16 * max(over_slip, under_slip),
        slack=2 * (upper.stop_loss[-1] + lower.stop_loss[-1] + left_out),
    )


def pair_cells(pairs: Sequence[Sequence[Law]], accuracy: float, slack: np.ndarray) -> list[Pair]:
    """Cells of each sum that hide at most `accuracy` of the depth, where whole numbers allow."""
    ordered = [(a, b) if a.x.size <= b.x.size else (b, a) for a, b in pairs]
    centres = np.array([[_centre(a), _centre(b)] for a, b in ordered])
    # A lower tail is the upper tail of the negated laws.
    mirrored = [(a.negated(), b.negated()) for a, b in ordered]
    sides = _upper_sides(
        ordered + mirrored, np.vstack([centres, -centres]), accuracy, np.tile(slack, 2)
    )
    return [
        _both_sides(upper, lower, a.x.size + 2 * b.x.size)
        for (a, b), upper, lower in zip(ordered, sides, sides[len(pairs) :], strict=False)
    ]
