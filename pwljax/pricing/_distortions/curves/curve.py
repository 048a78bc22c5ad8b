"""What every curve can do, and how it is done when only the curve's values are known."""

import abc
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from . import quadrature


def interior(s: Array) -> Array:
    """`s` moved off 0 and 1, where slopes can be infinite."""
    limits = jnp.finfo(s.dtype)
    low, high = limits.tiny / limits.eps, 1 - limits.epsneg
    return jnp.where(s < low, low, jnp.where(s > high, high, s))


def derivative(function: Callable[[Array], Array], s: Array) -> Array:
    """The slope of an elementwise function."""
    return jax.jvp(function, (s,), (jnp.ones_like(s),))[1]


class Curve(abc.ABC):
    """A function that rises from (0, 0) to (1, 1). Methods work elementwise unless they say not."""

    @abc.abstractmethod
    def inside(self, s: Array) -> Array:
        """g(s) for 0 < s < 1."""

    def value(self, s: Array) -> Array:
        """g(s), exact at both ends."""
        safe = jnp.where((s <= 0) | (s >= 1), 0.5, s)
        return jnp.where(s <= 0, 0, jnp.where(s >= 1, 1, self.inside(safe)))

    def slope(self, s: Array) -> Array:
        """The derivative from the left, and at 0 its limit from the right."""
        return derivative(self.inside, interior(s))

    def elasticity(self, s: Array) -> Array:
        """s g'(s) / g(s)."""
        s = jnp.where(s > 0, s, interior(s))
        return s * self.slope(s) / self.value(s)

    def jump(self, like: Array) -> Array:
        """g(0+). A steep power is still far from 0 at the least float, but it is not level."""
        least = interior(jnp.zeros((), like.dtype))
        return jnp.where(self.elasticity(least) < 1e-6, self.value(least), 0)

    def means(self, s: Array, shared: bool = False) -> Array:
        """The mean of g between neighbours in a vector that never increases.

        `shared` says that many vectors meet this same curve, so that a table would pay.
        """
        return quadrature.means(self.value, s)

    def norm(self, q: Array) -> Array:
        """The L^q norm of a concave curve's slope, leaving out any jump."""
        return quadrature.slope_norm(self.value, self.slope, q)

    def dual(self) -> "Curve":
        """1 - g(1 - s)."""
        return Function(lambda s: 1 - self.value(1 - s))

    def inverse(self) -> "Curve":
        """The least s at which g reaches a value."""
        return Function(self._reach)

    def _reach(self, target: Array) -> Array:
        whole = jnp.int64 if target.dtype == jnp.float64 else jnp.int32

        def bisect(gap: Callable[[Array], Array], one: Array) -> Array:
            # Halving the bits, not the value, finds 1e-30 as precisely as 0.5.
            def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
                low, high = ends
                middle = low + (high - low) // 2
                reached = gap(middle.view(target.dtype)) >= 0
                return jnp.where(reached, low, middle), jnp.where(reached, middle, high)

            ends = jnp.zeros(one.shape, whole), one.view(whole)
            found = jax.lax.fori_loop(0, 8 * target.dtype.itemsize, halve, ends)[1]
            return jnp.where(found.view(target.dtype) > interior(0 * one), found.view(one.dtype), 0)

        def divide(linear: Callable[[Array], Array], change: Array) -> Array:
            slope = linear(jnp.ones_like(change))
            return change * jnp.where(slope > 0, 1 / jnp.where(slope > 0, slope, 1), 0)

        start = jnp.ones_like(target)
        return jax.lax.custom_root(lambda s: self.value(s) - target, start, bisect, divide)


class Function(Curve):
    """A curve known only by its values."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def inside(self, s: Array) -> Array:
        return self._function(s)
