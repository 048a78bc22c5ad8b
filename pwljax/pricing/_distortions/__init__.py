"""The distortions that users hold, and the curves that kernels integrate."""
