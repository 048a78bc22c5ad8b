"""Piecewise constant densities on trees of boxes."""
