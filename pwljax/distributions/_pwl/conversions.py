"""A PWL as a pandas table, and as a SciPy distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, stats

from ..._support.levels import Levels


def as_frame(d: Any) -> Any:
    try:
        import pandas as pd
    except ModuleNotFoundError as error:
        raise ImportError("to_pandas needs pandas: run pip install pandas") from error
    counts, width = np.ravel(d.num_points), d.x.shape[-1]
    members, places = np.nonzero(np.arange(width) < counts[:, None])
    columns = {
        name: np.asarray(leaf, float).reshape(-1, width)[members, places]
        for name, leaf in d._points._asdict().items()
    }
    labels = np.array(d.names, object)[members] if d.names else members
    columns = {"name": labels, **columns}
    for tag, heading in d._tags.headings(columns).items():
        columns[heading] = pd.Series(d._tags.columns[tag].tolist()).array.take(members)
    return pd.DataFrame(columns)


class _Distribution(stats.rv_continuous):
    """A PWL for SciPy, whose own methods assume no atoms and no mass at the support's ends."""

    def __init__(self, member: Any, **options: Any) -> None:
        self._member = member
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"member": self._member}

    def _at(self, query: Callable[[Any], Any], x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        t = (np.asarray(x, float) - loc) / np.where(np.asarray(scale) > 0, scale, np.nan)
        return np.where(np.isnan(t), np.nan, query(np.where(np.isnan(t), 0, t)))[()]

    def cdf(self, x: Any, *args: Any, **kwds: Any) -> Any:
        return self._at(self._member.cdf, x, *args, **kwds)

    def sf(self, x: Any, *args: Any, **kwds: Any) -> Any:
        return self._at(self._member.sf, x, *args, **kwds)

    @np.errstate(divide="ignore")
    def logcdf(self, x: Any, *args: Any, **kwds: Any) -> Any:
        return np.log(self.cdf(x, *args, **kwds))

    @np.errstate(divide="ignore")
    def logsf(self, x: Any, *args: Any, **kwds: Any) -> Any:
        return np.log(self.sf(x, *args, **kwds))

    def _pdf(self, x: np.ndarray) -> Any:
        return self._member.pdf(x)

    def _ppf(self, q: np.ndarray) -> Any:
        return self._member.quantile(q)

    def _isf(self, q: np.ndarray) -> Any:
        # The level is counted from the top, because 1 - q would lose a thin tail.
        return -(-self._member).quantile(q, "upper")

    def moment(self, order: Any, *args: Any, **kwds: Any) -> Any:
        """Treats a constant apart, since SciPy would use its undefined skewness and kurtosis."""
        loc, scale = self._parse_args(*args, **kwds)[1:]
        if np.ndim(loc) or np.ndim(scale) or not scale > 0 or self._member.std():
            return super().moment(order, *args, **kwds)
        return (loc + scale * self._member.mean()) ** order

    def _munp(self, n: int) -> Any:
        return self._member.moment(float(n))

    def _stats(self) -> tuple[Any, Any, Any, Any]:
        member = self._member
        spread = member.std()
        kurtosis = ((member - member.mean()) / spread).moment(4) - 3 if spread else np.nan
        return member.mean(), member.variance(), member.skewness(), kurtosis

    def _segments(self) -> list[tuple[float, float, float]]:
        x, y, survival = (np.asarray(leaf, float) for leaf in self._member._points)
        return [s for s in zip(x[:-1], x[1:], Levels(y, survival).masses(), strict=True) if s[2]]

    def _entropy(self) -> float:
        with np.errstate(divide="ignore"):
            return sum(mass * np.log((end - start) / mass) for start, end, mass in self._segments())

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: tuple = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> float:
        """E func(X) over [lb, ub], with the atoms that an integral of the density would miss."""
        func, total, reached = func or float, 0.0, 0.0
        lb, ub = -np.inf if lb is None else lb, np.inf if ub is None else ub
        for start, end, mass in self._segments():
            start, end = loc + scale * start, loc + scale * end
            low, high = max(start, lb), min(end, ub)
            if start == end and low <= high:
                total, reached = total + mass * func(start), reached + mass
            elif low < high:
                density = mass / (end - start)
                total += density * integrate.quad(func, low, high, **kwds)[0]
                reached += density * (high - low)
        if conditional:
            return total / reached if reached else np.nan
        return total


def as_scipy(member: Any) -> Any:
    low, high = map(float, member.support())
    return _Distribution(member, a=low, b=high, name="pwl")()
