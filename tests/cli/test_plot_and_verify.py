import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import pwljax as pj
from pwljax.cli._app import app

LOSSES = pd.DataFrame(np.random.default_rng(0).lognormal(size=(1000, 2)), columns=["a", "b"])


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOSSES.to_parquet("losses.parquet")
    pj.save("q3.parquet", pj.PWL([[0, 10], [0, 30]], [0, 1], names=["a", "b"]))
    pj.save("q4.parquet", pj.PWL([[0, 40], [0, 5]], [0, 1], names=["b", "c"]))


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


@pytest.mark.parametrize(
    ("options", "legends"),
    [
        ("--overlay", [["a", "b"]]),
        ("q4.parquet", [["q3"], ["q3", "q4"]]),
        ("q4.parquet --overlay --return-periods 10", [["a, q3", "b, q3", "b, q4"]]),
    ],
)
def test_overlays(monkeypatch, options, legends):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    run(f"plot q3.parquet {options} --kind exceedance -o out.png")
    found = [[text.get_text() for text in ax.get_legend().get_texts()] for ax in figures[0].axes]
    assert found == [[*names, "TVaR"] for names in legends]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("q4.parquet losses.parquet", "not both"),
        ("--kind fit --return-periods 10", "which is not drawn"),
        ("--return-periods 0.5", "a return period must lie in"),
    ],
)
def test_bad_plots(options, message):
    with pytest.raises(ValueError, match=message):
        run(f"plot q3.parquet {options} -o out.png")


def test_a_bound_on_the_var_is_verified():
    d = pj.compress(LOSSES, var_accuracy=0.05)
    pj.save("fits.parquet", d)
    assert "true error of any VaR" in run("verify fits.parquet losses.parquet")
    claims = {"error": d.error, "var_error": d.var_error / 10, "names": d.names}
    pj.save("bold.parquet", pj.PWL(d.x, d.y, survival=d.survival, **claims))
    with pytest.raises(ValueError, match="'a' has a true VaR error"):
        run("verify bold.parquet losses.parquet")


def test_the_ends_of_a_scaled_fit_may_differ_in_the_last_place():
    losses = LOSSES.clip(upper=5)
    d = pj.compress(losses) / 3
    assert (d.provenance.maximum != 5 / 3).all()
    pj.save("scaled.parquet", d)
    (losses / 3).to_parquet("scaled_losses.parquet")
    assert pj.io.verify_files("scaled.parquet", "scaled_losses.parquet").problems == {}


def test_a_joined_batch_is_verified_by_what_each_member_records():
    a, b = pj.compress(LOSSES)
    bare = pj.PWL(b.x, b.y, survival=b.survival, error=b.error, names=b.names)
    pj.save("joined.parquet", pj.concat([a, bare]))
    assert "2 members, 1 of them also by hash" in run("verify joined.parquet losses.parquet")
    LOSSES[::-1].to_parquet("reversed.parquet")
    assert list(pj.io.verify_files("joined.parquet", "reversed.parquet").problems) == ["a"]
