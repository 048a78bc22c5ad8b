import os
import subprocess
import sys

import numpy as np
import pytest

import pwljax as pj
from tests.cli.test_files import run  # noqa: F401

USUAL = (0.9, 0.96, 0.98, 0.99, 0.995, 0.996, 0.998, 0.999)


@pytest.fixture
def compress(run, tmp_path):  # noqa: F811
    np.save(tmp_path / "losses.npy", np.arange(1000.0) ** 2)
    return lambda flags, **more: run(
        f"compress losses.npy -o a.parquet --overwrite {flags}", **more
    )


@pytest.mark.parametrize(
    ("flags", "levels"),
    [
        ("", USUAL),
        ("--exact-var none", ()),
        ("--exact-var 0.5", (0.5,)),
        ("--exact-var None --exact-return-periods 4", (0.75,)),
        ("--exact-tvar 0.5", ()),
    ],
)
def test_the_usual_levels_are_exact_unless_others_are_given(compress, flags, levels):
    compress(flags)
    d = pj.load("a.parquet")[0]
    assert d.provenance.settings.exact_var == levels
    assert d.quantile(np.array(levels), "upper").tolist() == [round(1000 * p) ** 2 for p in levels]


def test_the_var_bound_is_shown_and_kept(compress):
    assert "of any VaR" in compress("--var-accuracy 0.01 --device cpu")
    d = pj.load("a.parquet")[0]
    assert pj.verify(np.arange(1000.0) ** 2, d, measure="var") <= d.var_error <= 0.01


def test_a_device_that_is_not_there_is_named_and_no_file_is_blamed(compress):
    assert compress("--device rocm --skip-bad", code=1).startswith("error: JAX finds no rocm")


@pytest.mark.parametrize(
    ("line", "platforms"),
    [("report x", "cpu"), ("compress x -o y --device cpu", "cpu"), ("compress x -o y", "")],
)
def test_a_command_reserves_no_gpu_that_it_does_not_use(tmp_path, line, platforms):
    program = """
import atexit, os, pwljax.cli._app as app
names = "JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE"
atexit.register(lambda: print(*map(os.environ.get, names)))
app.main()
"""
    command, settings = [sys.executable, "-c", program, *line.split()], {"JAX_PLATFORMS": ""}
    printed = subprocess.run(
        command, env=os.environ | settings, cwd=tmp_path, capture_output=True, text=True
    )
    assert printed.stdout == f"{platforms} false\n"
