"""Whole jobs on files: reading them, compressing them, and verifying an archive against them."""
