"""The sum of two independent laws, as cells that are fine enough to fit.

Values are whole numbers under 2**51, so that every difference of them is exact. The tails are
then sums of positive terms, which keep their digits however thin they are.
"""

from typing import NamedTuple

import numpy as np

from .._curves.law import Law
from .._ledgers.sums import Cells, noise_of
from .._runs import places_in
from .summed import EPS

BITS = 51
# Few enough to stay in the cache.
_TERMS_AT_ONCE = 2**14
_MOST_PARTS = 12
# Such a cell is left out, since the kernel cannot fit a tail that is much thinner.
_LIGHTEST_CELL = 1e-70
_LIGHTEST_SOUGHT_ATOM = 0.004


class Pair(NamedTuple):
    """Cells of a sum less `centre`, and how far they are from the exact sum."""

    cells: Cells
    centre: float
    noise: float  # relative, in any depth
    slack: float  # absolute, in any depth, from the tails that were cut off


def _onward(terms: np.ndarray) -> np.ndarray:
    """The sum of each term and all after it, and last a zero."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0)


def _areas_between(areas: np.ndarray) -> np.ndarray:
    """Entry (i, j) is the sum of the areas strictly between the i-th and the j-th."""
    table = np.zeros((areas.size, areas.size))
    np.cumsum(np.triu(np.broadcast_to(areas, table.shape), 1)[:, :-1], axis=1, out=table[:, 1:])
    return table


class UpperTail:
    """P(A + B > t) and E(A + B - t)+, as the means over A of B's own at t - A."""

    def __init__(self, outer: Law, inner: Law) -> None:
        # Falling, so that t - A rises.
        self._x, self._at = outer.x[::-1], outer.at[::-1]
        self._width = -np.diff(self._x)
        self._density = outer.between[::-1] / self._width

        # B's pieces, with an empty one at either end for all that lies outside it.
        self._knots = inner.x
        ends = np.concatenate([[-(2.0 ** (BITS + 1))], inner.x, [2.0 ** (BITS + 1)]])
        width, between = np.diff(ends), np.pad(inner.between, 1)
        at_start = _onward(between + np.append(inner.at, 0))
        at_end = at_start[1:] + np.append(inner.at, 0)
        areas = width * (at_start[:-1] + at_end) / 2
        stop_loss = _onward(areas)[1:]
        self._pieces = ends[:-1], ends[1:], at_start[:-1], at_end, between / width, stop_loss
        self._areas = _areas_between(areas)
        self._volumes = _areas_between(
            width * (stop_loss + width * (2 * at_end + at_start[:-1]) / 6)
        )

    def __call__(self, thresholds: np.ndarray) -> np.ndarray:
        """Both figures, `(2, thresholds)`."""
        step = max(_TERMS_AT_ONCE // self._x.size, 1)
        parts = [self._at_some(thresholds[i : i + step]) for i in range(0, thresholds.size, step)]
        return np.concatenate(parts, axis=1)

    def _at_some(self, thresholds: np.ndarray) -> np.ndarray:
        u = thresholds - self._x[:, None]
        piece = np.searchsorted(self._knots, u, side="right")
        start, end, at_start, at_end, density, end_loss = (c.take(piece) for c in self._pieces)
        to_end = end - u
        survival = at_end + density * to_end
        stop_loss = end_loss + to_end * (at_end + survival) / 2

        # A segment of A meets the rest of one piece of B, some whole ones, and the start of a last.
        is_one = piece[:-1] == piece[1:]
        head = np.minimum(to_end[:-1], self._width[:, None])
        head_end = np.where(is_one, survival[1:], at_end[:-1])
        head_loss = np.where(is_one, stop_loss[1:], end_loss[:-1])
        foot = np.where(is_one, 0, u[1:] - start[1:])
        wholes = piece[:-1] * self._areas.shape[1] + piece[1:]
        head_sum, foot_sum = survival[:-1] + head_end, at_start[1:] + survival[1:]
        areas = (head * head_sum + foot * foot_sum) / 2 + self._areas.take(wholes)
        volumes = head * (head_loss + head * (head_sum + head_end) / 6)
        volumes += foot * (stop_loss[1:] + foot * (foot_sum + survival[1:]) / 6)
        volumes += self._volumes.take(wholes)

        def mean(at_points: np.ndarray, over_segments: np.ndarray) -> np.ndarray:
            # Not by BLAS, whose threads would compete with ours.
            spread = np.einsum("k,kt->t", self._density, over_segments)
            return np.einsum("k,kt->t", self._at, at_points) + spread

        return np.stack([mean(survival, areas), mean(stop_loss, volumes)])


class _Atoms(NamedTuple):
    """Those of the sum, in order."""

    x: np.ndarray
    mass: np.ndarray

    @classmethod
    def of(cls, a: Law, b: Law) -> "_Atoms":
        sums = np.add.outer(a.x[a.at > 0], b.x[b.at > 0]).ravel()
        x, places = np.unique(sums, return_inverse=True)
        masses = np.outer(a.at[a.at > 0], b.at[b.at > 0]).ravel()
        return cls(x, np.bincount(places, masses, x.size))

    def at(self, thresholds: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.x, thresholds)
        is_atom = np.append(self.x, np.inf)[places] == thresholds
        return np.where(is_atom, np.append(self.mass, 0)[places], 0)

    def heavy(self) -> np.ndarray:
        """Those that hold much of what lies from them on, and so are worth a cell."""
        return self.x[self.mass >= _LIGHTEST_SOUGHT_ATOM * _onward(self.mass)[:-1]]


class _Side(NamedTuple):
    """Rising thresholds from the centre, with the sum's tail at each."""

    t: np.ndarray
    atom: np.ndarray
    survival: np.ndarray
    stop_loss: np.ndarray

    def between(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The mass between neighbours, its excess over the lower, and their relative rounding."""
        width, onward = np.diff(self.t), self.survival + self.atom
        # Differences of rounded figures must be brought back to what a law can have.
        mass = np.maximum(self.survival[:-1] - onward[1:], 0)
        excess = np.clip(-np.diff(self.stop_loss) - width * onward[1:], 0, mass * width)
        rebuilt = _onward(mass + self.atom[1:]) + self.survival[-1]
        loss = _onward(excess + width * (rebuilt + self.atom)[1:]) + self.stop_loss[-1]
        figures = (rebuilt, self.survival), (loss, self.stop_loss)
        slip = max(np.abs(got[:-1] / true[:-1] - 1).max(initial=0) for got, true in figures)
        # A lower tail's excess is counted from the cell's far end, which cancels.
        cancelled = (_onward(mass * width) / np.append(self.stop_loss[:-1], 1)).max()
        return mass, excess, slip + EPS * cancelled


def _further_thresholds(side: _Side, accuracy: float) -> np.ndarray:
    """Where to cut the cells in which the depth's tangents are too far above its chord."""
    low, width = side.t[:-1], np.diff(side.t)
    mass, excess, _ = side.between()
    at_corner = (side.survival + side.atom)[1:] + excess / width
    hidden = excess * (1 - np.divide(excess, mass * width, out=np.ones_like(mass), where=mass > 0))
    depth = side.stop_loss[:-1] + at_corner * (low - side.t[0]) - hidden
    ratio = np.divide(hidden, accuracy * depth, out=np.full_like(depth, np.inf), where=depth > 0)
    # What a cell hides falls with the square of its width.
    parts = np.minimum(np.ceil(np.sqrt(1.1 * np.maximum(ratio, 0))), np.minimum(width, _MOST_PARTS))
    cuts = np.where(ratio > 1, parts - 1, 0).astype(int)
    shares = places_in(1, cuts) / (cuts + 1).repeat(cuts)
    return low.repeat(cuts) + np.rint(shares * width.repeat(cuts))


def _upper_side(a: Law, b: Law, centres: np.ndarray, accuracy: float, slack: float) -> _Side:
    """From the centre to the greatest value, or to where the stop-loss falls under `slack`."""
    tail, atoms, centre = UpperTail(a, b), _Atoms.of(a, b), centres.sum()
    # A tail begins with one member large and the other usual, and ends with both large.
    seeds = a.x + centres[1], b.x + centres[0], a.x + b.x[-1], b.x + a.x[-1], atoms.heavy()
    new = np.unique(np.maximum(np.concatenate([[centre], *seeds]), centre))
    table = np.empty((4, 0))
    while new.size:
        table = np.hstack([table, [new, atoms.at(new), *tail(new)]])
        table = table[:, np.argsort(table[0], kind="stable")]
        # The greatest value has no stop-loss, so some threshold is the last.
        table = table[:, : np.argmax(table[3] <= slack) + 1]
        new = _further_thresholds(_Side(*table), accuracy)
    return _Side(*table)


def _centre(law: Law) -> float:
    """The whole number nearest to the mean."""
    centre = 0.0
    for _ in range(2):
        x = law.x - centre
        centre += np.rint((law.at * x).sum() + (law.between * (x[:-1] + x[1:])).sum() / 2)
    return float(np.clip(centre, law.x[0], law.x[-1]))


def _cells_of(side: _Side) -> tuple[Cells, float]:
    """Each threshold's atom and the cell after it. What lies beyond the last is moved onto it."""
    mass, excess, slip = side.between()
    ends, atoms = (side.t - side.t[0]).repeat(2), side.atom.copy()
    atoms[-1] += side.survival[-1]

    def alternating(at: np.ndarray, between: np.ndarray) -> np.ndarray:
        return np.append(np.column_stack([at[:-1], between]), at[-1])

    return Cells(
        ends[:-1], ends[1:], alternating(atoms, mass), alternating(0 * atoms, excess)
    ), slip


def pair_cells(a: Law, b: Law, accuracy: float, slack: float) -> Pair:
    """Cells of A + B that each hide at most `accuracy` of the depth, where whole numbers allow."""
    a, b = sorted((a, b), key=lambda law: law.x.size)
    centres = np.array([_centre(a), _centre(b)])
    upper = _upper_side(a, b, centres, accuracy, slack)
    lower = _upper_side(a.negated(), b.negated(), -centres, accuracy, slack)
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
        centre=float(centres.sum()),
        noise=4 * noise_of(np.float64, a.x.size + 2 * b.x.size) + 16 * max(over_slip, under_slip),
        slack=2 * (upper.stop_loss[-1] + lower.stop_loss[-1] + left_out),
    )
