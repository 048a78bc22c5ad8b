"""Pure JAX functions that fit one stretch of one sample, at a cost that does not grow with it.

`ledger` is the seam through which they see the sample. `forced` and `grid` choose the candidate
knots, `tube` and `segments` say what keeps the guarantee, `search` finds the cheapest chain of such
segments, and `certificate` bounds the error of the points that result. `piece` puts these together.
"""
