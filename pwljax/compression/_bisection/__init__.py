"""Algorithms 5.17 and 6.8 of Arbenz and Guevara-Alarcón (2016).

"Risk measure preserving piecewise linear approximation of empirical distributions". The
numbers of algorithms, theorems and equations in this package are that paper's.
"""

from .driver import bisect

__all__ = ["bisect"]
