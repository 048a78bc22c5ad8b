"""Joint samples as trees of boxes, and the uniformity tests that grow them.

The method is that of Luini and Arbenz. "The thesis" is its full account, cited in docs/trees.md.
"""

from ..distributions import Copula, Splits, TreeReport
from ._fit import BoxLimitWarning, fit_tree
from ._resampling import CrossValidation, bag, cross_validate
from ._uniformity import Uniformity, uniformity_test

# For the layers above, and not public.
# isort: split
from ._fit import DEFAULTS as DEFAULTS
from ._fit import checked_settings as checked_settings
from ._table import as_joint_sample as as_joint_sample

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
