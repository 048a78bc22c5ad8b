"""Weighted scenarios."""
