"""Figures, drawn with matplotlib (the `plot` extra)."""

from .._support.exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
