"""Joint samples as trees of boxes, and the uniformity tests that grow them."""

from ..distributions._pwc.copula import Copula
from ..distributions._pwc.report import TreeReport
from ..distributions._pwc.splits import Splits
from ._fit import BoxLimitWarning, fit_tree
from ._resampling import CrossValidation, bag, cross_validate
from ._uniformity import Uniformity, uniformity_test

__all__ = [
    "BoxLimitWarning",
    "Copula",
    "CrossValidation",
    "Splits",
    "TreeReport",
    "Uniformity",
    "bag",
    "cross_validate",
    "fit_tree",
    "uniformity_test",
]
