"""What a process of our own, a command or a worker, asks of the accelerators before JAX starts."""

import os
import sys


def reserve_no_memory() -> None:
    """Take a GPU's memory as it is needed. JAX would reserve three quarters of it at once."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def leave_accelerators_alone() -> None:
    """Start JAX on the CPU only. A process that has imported it already has made its choice."""
    if "jax" not in sys.modules:
        os.environ["JAX_PLATFORMS"] = "cpu"
