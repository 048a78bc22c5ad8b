"""The archive, the plots and the command."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from typer.testing import CliRunner

import pwljax as pj
from pwljax.cli._app import app

GROSS = np.random.default_rng(0).lognormal(size=(400, 2)).cumprod(axis=1)
POINTS = {"gross $": GROSS[:, 0], "=ceded $": np.maximum(GROSS[:, 1] - 2, 0)}


@pytest.fixture(scope="module")
def tree():
    return pj.fit_tree(POINTS)


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "in.csv",
        np.transpose([*POINTS.values()]),
        "%.17g",
        ",",
        header=",".join(POINTS),
        comments="",
    )
    yield
    plt.close("all")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_an_archive_gives_back_the_same_bits(tree):
    unheld = pj.fit_tree(GROSS[:1], tvar_tolerance=None)
    for saved in (tree, tree.marginal([1, 0]), unheld):
        pj.save("tree.parquet", saved, overwrite=True)
        loaded = pj.load("tree.parquet")
        assert loaded.to_json() == saved.to_json()
        assert repr(loaded) == repr(saved)
    assert np.isinf(loaded.report.allowed).all()


def test_the_first_archive_format_still_opens():
    old = pj.load(Path(__file__).parents[1] / "archives/tree-1.parquet")
    assert (old.names, old.report.size, old.report.within_tolerance) == (
        ("gross", "ceded"),
        200,
        True,
    )
    assert old.marginal("ceded").cdf(0) == pytest.approx(0.75)
    assert old.leaf(old.lower / 2 + old.upper / 2).tolist() == list(range(old.num_boxes))


def test_the_partition_shows_every_box(tree):
    ax = pj.plots.partition(tree, POINTS)
    ax.figure.canvas.draw()
    shaded, _, atoms = ax.collections
    flat = (tree.lower == tree.upper).any(axis=1)
    assert (len(shaded.get_paths()), len(atoms.get_paths())) == (sum(~flat), sum(flat))
    middles = (tree.lower + tree.upper)[~flat] / 2
    np.testing.assert_allclose(shaded.get_array(), tree.pdf(middles))
    assert ax.get_xlabel() == r"gross \$"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["boxes", "atoms", "sample"]


def test_pairs_show_exact_probabilities_beside_the_sample(tree):
    figure = pj.plots.pairs(tree, dict(reversed(POINTS.items())))
    figure.canvas.draw()
    above, below = (figure.axes[at].collections[0] for at in (1, 2))
    corners = below.get_coordinates()
    expected = tree.probability(corners[:-1, :-1], corners[1:, 1:])
    np.testing.assert_allclose(below.get_array().filled(0), expected, atol=1e-15)
    np.testing.assert_array_equal(above.get_coordinates(), corners)
    zeros = above.get_array().filled(0).sum(axis=1).max()
    assert zeros == pytest.approx(np.mean(POINTS["=ceded $"] == 0), abs=0.02)


def test_an_atom_on_an_edge_is_in_one_cell_for_the_tree_and_the_sample():
    tree = pj.PWC([[0, 0], [58, 58]], [[0, 0], [58, 58]], [0.25, 0.75])
    figure = pj.plots.pairs(tree, np.array([[0, 0], *[[58, 58]] * 3]), scale="linear")
    above, below = (figure.axes[at].collections[0].get_array().filled(0) for at in (1, 2))
    np.testing.assert_array_equal(above, below)
    sample, fitted = (patch.get_data().values for patch in figure.axes[0].patches)
    np.testing.assert_array_equal(sample, fitted)


@pytest.mark.parametrize("scale", ["auto", pytest.param("log", marks=pytest.mark.slow)])
def test_degenerate_trees_can_be_drawn(scale):
    flat = pj.PWC([[0, 7, -50], [0, 7, 1]], [[0, 7, 1], [0, 7, 900]], [0.5, 0.5])
    pj.plots.partition(flat, scale=scale).figure.canvas.draw()
    figure = pj.plots.pairs(flat, scale=scale)
    figure.canvas.draw()
    assert sum(ax.get_visible() for ax in figure.axes) == 6
    with pytest.raises(ValueError, match="two columns"):
        pj.plots.partition(flat.marginal([0]))


def test_the_command_writes_each_output(tree):
    outputs = "-o t.parquet --text t.txt --json t.json --dot t.dot --partition t.png --pairs t.svg"
    result = run(f"tree in.csv {outputs} --max-depth 2")
    assert (result.exit_code, repr(tree) in result.stdout) == (0, True)
    assert pj.load("t.parquet").to_json() == tree.to_json() == Path("t.json").read_text().strip()
    assert Path("t.txt").read_text().strip() == tree.to_text(max_depth=2)
    assert Path("t.dot").read_text().strip() == tree.to_dot(max_depth=2)
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in Path("t.svg").read_text()
    assert "=ceded $" in run("report t.parquet").stdout


def test_the_command_passes_its_settings_on():
    run(
        "tree in.csv --alpha 1% --tvar-level 0.9,99% "
        "--tvar-tolerance implicit --atoms none --json t"
    )
    settings = json.loads(Path("t").read_text())["report"]["settings"]
    assert list(settings.values()) == [0.01, 1, [0.9, 0.99], "implicit", None, 100_000]


@pytest.mark.slow(ci=True)
def test_the_command_cross_validates():
    chosen = pj.trees.cross_validate({"gross $": POINTS["gross $"]}).alpha
    assert f"alpha = {chosen:g}" in run("tree in.csv --alpha cv --columns gross*").stdout


def test_the_command_fails_when_the_limit_breaks_the_promise(caplog):
    assert run("tree in.csv --max-boxes 2 -o t.parquet").exit_code == 1
    assert "limit of 2 boxes" in caplog.text
    assert pj.load("t.parquet").report.limit_reached


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tree in.csv -o in.csv --overwrite", "is being read"),
        ("tree in.csv --json a --dot a", "same name"),
        ("tree in.csv --pairs a.bmp", "must end in"),
        ("tree in.csv --alpha auto", "one number or cv"),
        ("tree weighted.csv --weight w", "equally likely"),
    ],
)
def test_the_command_refuses_before_it_writes(line, message):
    Path("weighted.csv").write_text("a,b,w\n1,2,0.2\n3,5,0.8\n")
    with pytest.raises(ValueError, match=message):
        run(line)
    assert len(list(Path().iterdir())) == 2
