"""Files of losses, the archive, and reports and exports from it."""

from .._support.exports import lazy_exports

# Names load on first use, so that reading a file does not start JAX.
__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
