"""Cutting boxes in two."""

import itertools
from typing import NamedTuple

import numpy as np

from .._support.runs import offsets_of
from ._boxes import Boxes, CutLog, ranges

# Narrowing a side by less than this could go on for ever, so the box is cut instead.
_LEAST_NARROWING = 0.1


class Cuts(NamedTuple):
    """For each box, an axis and a threshold. Points at the threshold go to the lower part."""

    axis: np.ndarray
    threshold: np.ndarray

    def select(self, chosen: np.ndarray) -> "Cuts":
        """The cuts where `chosen` is true."""
        return Cuts(self.axis[chosen], self.threshold[chosen])


def along(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Each box's entry of `values`, `(d, boxes)`, for its own axis."""
    return values[axis, np.arange(len(axis))]


def cuts_at(boxes: Boxes, axis: np.ndarray, share: np.ndarray) -> Cuts:
    """Cuts at a share of each box's side."""
    lower, upper = along(boxes.lower, axis), along(boxes.upper, axis)
    return Cuts(axis, lower + share * (upper - lower))


def threshold_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A threshold that parts `low` from a greater `high`, even if they are adjacent floats."""
    middle = low / 2 + high / 2
    return np.where((low <= middle) & (middle < high), middle, low)


def _tight_corners(boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """Corners no farther than one mean spacing beyond the points, as in the thesis's (4.2).

    A single point has no spacing, and gets the largest box that is centred on it.
    """
    spacing = (boxes.greatest - boxes.least) / np.maximum(boxes.counts - 1, 1)
    nearer_face = np.minimum(boxes.least - boxes.lower, boxes.upper - boxes.greatest)
    spacing = np.where(boxes.counts > 1, spacing, nearer_face)
    return np.maximum(boxes.lower, boxes.least - spacing), np.minimum(
        boxes.upper, boxes.greatest + spacing
    )


def trimmed(boxes: Boxes, chosen: np.ndarray) -> Boxes:
    """Narrow the `chosen` boxes, or sides, to their points."""
    lower, upper = _tight_corners(boxes)
    return boxes._replace(
        lower=np.where(chosen, lower, boxes.lower), upper=np.where(chosen, upper, boxes.upper)
    )


def _narrowed(boxes: Boxes, cuts: Cuts) -> tuple[Boxes, np.ndarray]:
    """Where a cut would leave one part empty, narrow that side to its points instead.

    Also returns the thresholds, which are infinite for the narrowed boxes.
    """
    sides = (boxes.lower, boxes.upper, boxes.least, boxes.greatest, *_tight_corners(boxes))
    lower, upper, least, greatest, start, end = (along(side, cuts.axis) for side in sides)
    one_sided = (cuts.threshold < least) | (cuts.threshold >= greatest)
    narrow = one_sided & (end - start < (1 - _LEAST_NARROWING) * (upper - lower))
    on_side = narrow & (np.arange(len(boxes.lower))[:, None] == cuts.axis)
    threshold = np.where(one_sided, threshold_between(least, greatest), cuts.threshold)
    return trimmed(boxes, on_side), np.where(narrow, np.inf, threshold)


def _low_points_first(boxes: Boxes, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
    """The points of all lower parts and then of all upper ones; and each lower part's count."""
    is_low = np.empty(boxes.points.shape[1], bool)
    for rows, per_point in boxes.blocks():
        block, axis = boxes.points[:, rows], per_point(cuts.axis)
        values = block[axis[0]] if len(axis) == 1 else along(block, axis)
        is_low[rows] = values <= per_point(cuts.threshold)
    runs = itertools.pairwise(offsets_of(boxes.counts).tolist())
    low_counts = np.array([np.count_nonzero(is_low[start:stop]) for start, stop in runs])
    points, filled = np.empty(boxes.points.shape), [0, low_counts.sum()]
    for rows, _ in boxes.blocks():
        for side, chosen in enumerate(map(np.flatnonzero, (is_low[rows], ~is_low[rows]))):
            start, filled[side] = filled[side], filled[side] + len(chosen)
            for source, target in zip(boxes.points[:, rows], points, strict=True):
                # With any mode but "raise", NumPy writes straight into the output, without a
                # buffer.
                source.take(chosen, out=target[start : filled[side]], mode="clip")
    return points, low_counts


def divide(boxes: Boxes, cuts: Cuts, cut_log: CutLog) -> Boxes:
    """Cut each box in two or narrow it. No part is empty.

    A side on which two or more points all agree shrinks to their value.
    """
    boxes, threshold = _narrowed(boxes, cuts)
    points, low_counts = _low_points_first(boxes, Cuts(cuts.axis, threshold))
    cut = low_counts < boxes.counts
    low_nodes = boxes.node.copy()
    low_nodes[cut], high_nodes = cut_log.record(boxes.node[cut], cuts.axis[cut], threshold[cut])
    on_side = cut & (np.arange(len(points))[:, None] == cuts.axis)
    lower = np.hstack([boxes.lower, np.where(on_side, threshold, boxes.lower)[:, cut]])
    upper = np.hstack([np.where(on_side, threshold, boxes.upper), boxes.upper[:, cut]])
    counts = np.concatenate([low_counts, (boxes.counts - low_counts)[cut]])
    least, greatest = ranges(points, counts)
    flat = (least == greatest) & (counts > 1)
    lower, upper = np.where(flat, least, lower), np.where(flat, least, upper)
    nodes, owners = np.append(low_nodes, high_nodes), np.append(boxes.owner, boxes.owner[cut])
    return Boxes(points, counts, lower, upper, least, greatest, nodes, owners)
