"""The commands say what a figure does not mean."""

import errno
import gc
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from typer.testing import CliRunner

import pwljax as pj
from pwljax.cli._app import app
from pwljax.io import writers

LOSSES = np.random.default_rng(0).lognormal(0, 1, (1000, 2))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("losses.csv", LOSSES, delimiter=",", header="a,b", comments="")


def run(line, result=None):
    if result is not None:
        pj.save("held.parquet", result, overwrite=True)
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


def test_a_return_period_past_the_simulation_is_marked():
    d = pj.compress(LOSSES[:, 0])
    lines = run("report held.parquet --return-periods 1000,1001", d).splitlines()
    assert [line.endswith("beyond the simulation") for line in lines[1:3]] == [False, True]


def test_years_without_loss_count_as_simulations_and_weights_do_not():
    def beyond(result):
        return pj.io.report(result, return_periods=[1e4, 1e6])["beyond_sample"].to_pylist()

    Path("years.csv").write_text("year,event,loss\n3,1,10\n7,2,30\n")
    run("compress years.csv --years 10000 -o years.parquet")
    assert beyond(pj.load("years.parquet")) == [False, True]
    assert beyond(pj.compress([10, 30, 0], weights=[1, 1, 9998])) == [False, False]


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: pj.compress(LOSSES.T), "compress --exact-var"),
        (lambda: pj.compress_portfolio(LOSSES), "A portfolio"),
        (lambda: pj.PWC([[0]], [[1]], [1]), "A tree"),
        (lambda: pj.Discrete([0, 1], [1, 1], error=0.1), "quantize --size"),
        (lambda: pj.merge([pj.compress(LOSSES.T)] * 2), "A pool"),
        (lambda: pj.PWL([0, 1], [0, 1]), "Nothing ties"),
    ],
)
def test_the_advice_applies_to_the_kind_of_archive(make, advice):
    text = run("report held.parquet", make())
    assert advice in text
    assert ("--exact-var" in text) == ("--exact-var" in advice)


def test_the_return_of_a_cost_of_capital_is_stated():
    assert "CCoC(discount=0.1): a return of 11.11% on" in run("price losses.csv -d ccoc:10%")
    text = run("price losses.csv -d coc:10%")
    assert "a return of 10% on capital" in text
    assert " 10.0% " in text.splitlines()[-2]


def test_a_return_without_assets_says_what_they_are(caplog):
    run("price losses.csv -d coc --return 10% --assets 20")
    assert not caplog.text
    run("price losses.csv -d coc --return 10%")
    assert "worst simulated" in caplog.text


@pytest.mark.slow
def test_a_printed_range_holds_and_needs_a_sample():
    d = pj.compress(LOSSES[:, 0], 1e-6)
    *_, lower, upper = run("price held.parquet -d ph:0.5", d).splitlines()[3].split()
    assert float(lower) <= pj.price(LOSSES[:, 0], pj.distortions.PH(0.5)) <= float(upper)
    text = run("price held.parquet -d ph:0.5", pj.PWL(d.x, d.y))
    assert "no range is certified" in text
    assert text.splitlines()[3].split()[-2:] == ["-", "-"]


def test_a_full_disk_gives_a_workbook_one_error(monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    pytest.importorskip("xlsxwriter")
    monkeypatch.setattr(sys, "unraisablehook", (late := []).append)
    with pytest.raises(OSError, match="No space"):
        writers.write_workbook({"sheet": pa.table({"a": [1]})}, Full())
    gc.collect()
    assert not late


@pytest.mark.slow
def test_a_lost_scheduler_is_one_message():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        line = f"-m pwljax compress losses.csv -o a.parquet --scheduler {cluster.scheduler_address}"
        command = subprocess.Popen(
            [sys.executable, *line.split()], stderr=subprocess.PIPE, text=True
        )
        assert "no workers yet" in command.stderr.readline()
    message = command.communicate(timeout=90)[1]
    assert message.count("\n") == 1, message
    assert message.startswith("error: ")
    assert "scheduler" in message
