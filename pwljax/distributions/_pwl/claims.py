"""What a fit may claim of its sample. Whatever shows a mark or a bound asks here.

A claim rests on three things, and each operation says which it keeps (docs/guarantee.md):

- the tie: that there is a sample at all. It is a leaf, and so survives a trace.
- the errors, of the TVaR deviation and of the mean. They are leaves too.
- the `provenance`, with the exact levels and the sample's own moments. It does not survive one.
"""

from typing import TYPE_CHECKING

import numpy as np

from .queries import LEVEL_DRIFT

if TYPE_CHECKING:
    from .distribution import PWL


def _among(levels: np.ndarray, kept: tuple[float, ...]) -> np.ndarray:
    """Whether each level is near enough to a kept one for a query to land on its knot."""
    knots = np.array(kept, float)
    slack = np.finfo(float).eps * knots + LEVEL_DRIFT / 2 * np.minimum(knots, 1 - knots)
    return np.any(np.abs(levels[:, None] - knots) <= slack, axis=1)


class Claims:
    """The claims of a concrete batch. Those at a vector of levels add a last axis for it.

    Attributes:
        tied: Whether a member stands for a sample. Points given by hand do not.
        error: Its certified error, or infinity without a tie.
        mean_error: How far rounding has moved its mean, beyond the last digits of float64.
        exact_moments: Whether `moments` gives the sample's own.
        exact_var, exact_tvar: The levels that were kept exact.
    """

    def __init__(self, d: "PWL") -> None:
        self._d, known = d, d.provenance
        self.tied = np.asarray(d._tied) > 0
        self.error = np.where(self.tied, d.error, np.inf)
        self.mean_error = np.asarray(d._mean_error, float)
        self._is_the_sample = (self.error == 0) & (self.mean_error == 0)
        self.exact_moments = self._is_the_sample | (known is not None)
        self.exact_var = known.settings.exact_var if known else ()
        self.exact_tvar = self.exact_var + known.settings.exact_tvar if known else ()

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation: the sample's if they are known, or else the fit's."""
        if known := self._d.provenance:
            return known.mean, known.std
        return np.asarray(self._d.mean()), np.asarray(self._d.std())

    def var_is_exact(self, levels: np.ndarray) -> np.ndarray:
        """Whether both quantiles are the sample's."""
        return self._is_the_sample[..., None] | _among(levels, self.exact_var)

    def tvar_bound(self, levels: np.ndarray) -> np.ndarray:
        """How far the sample's TVaR can be from the fit's; NaN where nothing is certified."""
        error, mean = self.error[..., None], np.asarray(self._d.mean())[..., None]
        # The fit's deviation is within the share `error` of the sample's, not of its own.
        with np.errstate(divide="ignore", invalid="ignore"):
            bound = np.abs(self._d.tvar(levels) - mean) * error / (1 - error)
        bound += self.mean_error[..., None]
        return np.where(_among(levels, self.exact_tvar), 0.0, np.where(error < 1, bound, np.nan))

    def draws(self) -> np.ndarray:
        """The number of simulations, or NaN where the weights do not look like counts of them."""
        d = self._d
        weight, tails = np.asarray(d.weight, float), np.minimum(d.y, d.survival)
        # A level that was kept exact has a knot, however thin its tail.
        asked = np.array(self.exact_tvar)
        at_level = np.isin(d.y, asked) | np.isin(d.survival, 1 - asked)
        thinnest = np.where((tails > 0) & ~at_level, tails, 1).min(axis=-1)
        # Importance weights may add up to their number too, but reach into thinner tails. So do
        # the boxes of a tree, whose error is infinite, and whose rows are equally likely.
        counts = (thinnest * weight > 1 - 1e-6) | np.isinf(d.error)
        whole = (weight >= 2) & (np.abs(weight - weight.round()) <= 1e-9 * weight)
        if known := d.provenance:
            unweighted = (known.digest != "") & (np.char.find(known.digest, ":") < 0)
            counts |= unweighted | (known.settings.method == "merge")
        return np.where(whole & counts, weight.round(), np.nan)

    def is_beyond(self, levels: np.ndarray) -> np.ndarray:
        """Whether less than one simulation is known to lie past the level."""
        tails = np.where(levels > 0, np.minimum(levels, 1 - levels), 1)
        return (tails + np.finfo(float).eps) * self.draws()[..., None] < 1 - 1e-9
