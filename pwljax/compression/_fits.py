"""Fitted members as a few flat arrays, and the PWL made of those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support.samples import Samples
from ..distributions import PWL, Provenance, Settings
from ._runs import offsets_of, places_in


class Sources(NamedTuple):
    """Each sample's own statistics."""

    mean: np.ndarray
    std: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    weight: np.ndarray
    digest: np.ndarray  # of bytes, which take a quarter of the room of text


class Points(NamedTuple):
    """The points of several fits, end to end."""

    x: np.ndarray
    y: np.ndarray
    survival: np.ndarray


class Fits(NamedTuple):
    """Certified members, each with its place in the batch and its size in points."""

    member: np.ndarray
    size: np.ndarray
    error: np.ndarray
    var_error: np.ndarray
    sources: Sources
    points: Points

    @classmethod
    def of_one(
        cls, member: int, points: Points, error: float, var_error: float, sources: Sources
    ) -> "Fits":
        place, size, errors, var_errors = np.atleast_1d(member, points.x.size, error, var_error)
        return cls(place, size, errors, var_errors, sources, points)

    def take(self, rows: np.ndarray) -> "Fits":
        places = places_in(offsets_of(self.size)[rows], self.size[rows])
        return Fits(
            member=self.member[rows],
            size=self.size[rows],
            error=self.error[rows],
            var_error=self.var_error[rows],
            sources=Sources(*(column[rows] for column in self.sources)),
            points=Points(*(column[places] for column in self.points)),
        )


def members_left(members: np.ndarray, fitted: Sequence[Fits]) -> np.ndarray:
    """Those of the members that have no fit yet."""
    return members[~np.isin(members, np.concatenate([[], *(fits.member for fits in fitted)]))]


def assemble(batch: Samples, fitted: list[Fits], settings: Settings) -> PWL:
    """The batch's result. It empties `fitted`, so that the points are never held twice."""
    shape, size = batch.batch_shape, len(batch)
    width = max(int(fits.size.max(initial=2)) for fits in fitted)
    digits = max(fits.sources.digest.itemsize for fits in fitted)
    points = Points(*np.empty((3, size, width)))
    sources = Sources._make([*np.empty((5, size)), np.empty(size, f"U{digits}")])
    error = np.empty(size)
    while fitted:
        fits = fitted.pop()
        starts, rows = offsets_of(fits.size)[:-1, None], fits.member
        places = starts + np.minimum(np.arange(width), fits.size[:, None] - 1)
        for padded, column in zip(points, fits.points, strict=True):
            padded[rows] = column[places]
        for whole, part in zip((error, *sources), (fits.error, *fits.sources), strict=True):
            whole[rows] = part

    def shaped(column: np.ndarray) -> np.ndarray:
        column = column.reshape(shape + column.shape[1:])
        column.flags.writeable = False
        return column

    points, sources = Points(*map(shaped, points)), Sources(*map(shaped, sources))
    result = PWL(
        points.x,
        points.y,
        survival=points.survival,
        error=shaped(error),
        weight=sources.weight,
        names=batch.names,
    )
    statistics = sources.mean, sources.std, sources.minimum, sources.maximum, sources.digest
    return result._attested(Provenance(settings, *statistics))
