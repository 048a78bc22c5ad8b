import functools
import os
from pathlib import Path

import pytest
import typer.main
import typer.testing
from hypothesis import HealthCheck, settings

from tests import shapes

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Set before JAX starts, so that tests can spread work over several devices.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "4")
# The workers and the commands that they start share compiled programs, apart from the user's.
_CACHE = Path(os.environ.get("PWLJAX_TEST_CACHE") or Path(__file__).parents[1] / ".programs_cache")
_CACHE.mkdir(parents=True, exist_ok=True, mode=0o700)
os.environ["PWLJAX_CACHE_DIR"] = str(_CACHE)
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(_CACHE / "tests")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ.setdefault("MPLBACKEND", "Agg")

shapes.install()
# Typer would build every command's options again for each of the hundreds of commands that run.
typer.main.get_command = typer.testing._get_command = functools.cache(typer.main.get_command)


@pytest.fixture(scope="session")
def data():
    """The folder of public claims data and catastrophe-model output."""
    folder = os.environ.get("PWLJAX_TEST_DATA")
    if not folder:
        pytest.skip("PWLJAX_TEST_DATA does not name the folder of public data")
    return Path(folder)


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a time stamp, as gzip's and zip's do, and workers must agree on every id."""
    return argname if isinstance(val, bytes) else None
