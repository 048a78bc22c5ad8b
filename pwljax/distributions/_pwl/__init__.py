"""Piecewise linear distributions of one number."""
