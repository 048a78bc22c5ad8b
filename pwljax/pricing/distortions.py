"""Distortion functions: the price g(s) of a unit loss whose probability is s."""

from ._distortions.combinations import Custom, Minimum, Mixture
from ._distortions.distortion import Distortion
from ._distortions.families import PH, BiTVaR, CCoC, Dual, TVaR, Wang, WeightedTVaR
from ._distortions.multiplicative import is_submultiplicative, is_supermultiplicative, max_excess

__all__ = [
    "PH",
    "BiTVaR",
    "CCoC",
    "Custom",
    "Distortion",
    "Dual",
    "Minimum",
    "Mixture",
    "TVaR",
    "Wang",
    "WeightedTVaR",
    "is_submultiplicative",
    "is_supermultiplicative",
    "max_excess",
]
