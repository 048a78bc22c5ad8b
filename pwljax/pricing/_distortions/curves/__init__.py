"""The mathematics of one distortion with scalar parameters. Curves live only inside a trace."""

from .closed import CoPower, Jump, Power, Ramps
from .combined import Envelope, Sum
from .curve import Curve, Function, Rates
from .normal import NormalShift

__all__ = [
    "CoPower",
    "Curve",
    "Envelope",
    "Function",
    "Jump",
    "NormalShift",
    "Power",
    "Ramps",
    "Rates",
    "Sum",
]
