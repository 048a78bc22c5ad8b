"""Choosing members by tag in every command, and tags and bases in every output."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import pwljax as pj
from pwljax.cli._app import app

NAMES = ["a", "b", "c", "d"]
TAGS = {
    "region": ["JP", "US", "JP", "Korea, South"],
    "year": [2025, 2025, 2026, 2026],
    "level": ["=1+1", "\x1b[31mred", "$x^$", None],
}
BOOK = pj.PWL([[0, 2], [0, 4], [0, 8], [0, 16]], [0, 1], names=NAMES, error=1e-3, weight=100)
YEARS = "year,event,loss\n1,1,10\n1,2,30\n2,3,20\n4,4,60\n"


def run(line, *more):
    result = CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows(line, *more):
    return json.loads(run(f"{line} --format json", *more))


@pytest.fixture(autouse=True)
def _book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pj.save("book", BOOK.with_tags(TAGS))
    pj.save("untagged", 2 * BOOK)
    Path("years.csv").write_text(YEARS)


@pytest.fixture
def bases():
    """One table, read on each basis, and all three in one archive."""
    for basis in ("aep", "oep", "event"):
        run(f"compress years.csv --years 4 --basis {basis} -o {basis}")
        pj.save(basis, pj.load(basis).rename(["wind"]), overwrite=True)
    run("combine aep oep event --labels x,y,z -o bases")


@pytest.mark.parametrize(
    ("line", "column"),
    [
        ("report book", "name"),
        ("report book --wide", "name"),
        ("compare untagged book", "name"),
        ("compare book untagged", "name"),
        ("export book", "name"),
        ("price book", "member"),
        ("price book --layer 1xs1", "member"),
    ],
)
def test_every_table_chooses_by_tag_and_keeps_tags_as_text(line, column):
    run(f"{line} --where region=JP -o out.csv")
    table = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    found = {row[column]: (row["region"], row["year"]) for row in table}
    assert found == {"a": ("JP", "2025"), "c": ("JP", "2026")}
    heading = "tag_level" if "tag_level" in table[0] else "level"
    assert {row[heading] for row in table} == {"'=1+1", "$x^$"}

    run(f"{line} --members a -o out.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook("out.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}


@pytest.mark.parametrize("line", ["report book", "compare untagged book", "price book"])
def test_a_terminal_gets_tags_without_their_control_characters(line):
    text = CliRunner().invoke(app, line.split(), color=True).stdout
    assert r"\x1b[31mred" in text
    assert "\x1b" not in text


def test_a_tag_never_takes_the_place_of_a_column():
    plain, tagged = (pj.io.report(name, levels=[0.5]) for name in ("untagged", "book"))
    assert tagged.column_names == [*plain.column_names, "region", "year", "tag_level"]
    assert tagged["level"].to_pylist() == [0.5] * 4


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["--where", "region=JP,US"], "abc"),
        (["--where", "region=JP", "--where", "year=2026"], "c"),
        (["--where", "region=Korea, South"], "d"),
        (["--where", "region=JP", "--members", "c,b,a"], "ca"),
    ],
)
def test_conditions_as_people_type_them(words, names):
    assert [row["name"] for row in rows("report book --levels 0.5", *words)] == list(names)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--where country=JP", "no tag is named 'country'"),
        ("--where region=FR", "'FR'"),
        ("--where region", "="),
        ("--where region=JP --members b", "no member matches"),
    ],
)
def test_a_condition_that_finds_nothing_is_named(options, message):
    with pytest.raises(pj.InputError, match=message):
        run(f"report book {options}")


def test_the_commands_that_write_archives_choose_by_tag():
    run("combine untagged book --labels old,new --where region=JP -o both")
    assert pj.load("both").names == ("new/a", "new/c")
    run("merge book untagged --where region=JP -o pooled")
    assert pj.load("pooled").mean() == pytest.approx([1.5, 6])
    run("total book --dependence comonotonic --where region=JP -o sum")
    assert pj.load("sum").mean() == pytest.approx([5])


def test_a_member_whose_tag_changed_is_still_compared():
    moved = BOOK.with_tags({"region": ["US", "JP", "JP", "US"]})
    table = pj.io.compare("book", moved, where={"region": "JP"}).to_pydict()
    assert dict(zip(table["name"], table["region"], strict=True)) == {
        "a": "US",
        "b": "JP",
        "c": "JP",
    }
    assert not {"new", "lost"} & set(table["sample"])


def test_members_without_names_keep_their_positions():
    pj.save("bare", pj.PWL(BOOK.x, BOOK.y))
    assert {row["name"] for row in rows("report bare --members 2")} == {"2"}
    run("export bare --members 2 -o out.csv")
    assert set(pd.read_csv("out.csv").name) == {2}
    assert pj.io.combine_archives("bare", "part", labels=["Q3"], members="2").names == ("Q3/2",)


def test_a_total_for_each_value_of_a_tag():
    said = run("total book --dependence comonotonic --by year -o sums")
    assert "2025: 2 members (a, b)" in said
    sums = pj.load("sums")
    assert (sums.names, sums.tags["year"]) == (("2025", "2026"), (2025, 2026))
    assert sums.mean() == pytest.approx([3, 12])


@pytest.mark.usefixtures("bases")
def test_every_table_states_the_basis():
    words = {"aep": "annual aggregate", "oep": "largest event", "event": "per event"}
    for basis, said in words.items():
        for line in ("report", "report --wide", f"compare {basis}", "price", "price --layer 9xs9"):
            assert f"Basis: {said}" in run(f"{line} {basis}")
        for line in ("report", "report --wide", f"compare {basis}", "price", "export"):
            run(f"{line} {basis} -o out.csv --overwrite")
            assert set(pd.read_csv("out.csv").basis) == {basis}
    assert [line.split()[:2] for line in run("report bases --levels 0.5").splitlines()[:4]] == [
        ["member", "basis"],
        ["x/wind", "aep"],
        ["y/wind", "oep"],
        ["z/wind", "event"],
    ]
    assert {row["name"] for row in rows("report bases --where basis=oep")} == {"y/wind"}


@pytest.mark.usefixtures("bases")
def test_layers_on_different_bases_are_under_different_headings():
    blocks = run("price bases --layer 100xs0").strip().split("\n\n")
    found = [(lines[2], lines[4].split()[:2]) for lines in map(str.splitlines, blocks)]
    assert found == [
        ("Basis: annual aggregate (AEP).", ["x/wind", "30.0000"]),
        ("Basis: largest event of a year (OEP).", ["y/wind", "27.5000"]),
        ("Basis: per event.", ["z/wind", "30.0000"]),
    ]


def test_a_portfolio_keeps_the_basis_of_its_file(caplog):
    assert "Basis: largest event" in run("price years.csv --years 4 --basis oep -o portfolio")
    for line in ("price portfolio", "price portfolio --layer 9xs9", "report portfolio"):
        assert "Basis: largest event" in run(line)
    assert "no OEP" not in caplog.text
    assert pj.load("portfolio").total.provenance.draws == 4


def test_some_units_of_a_portfolio_are_priced_on_their_own():
    Path("lines.csv").write_text("year,line,loss\n1,a,10\n1,b,30\n2,a,20\n4,b,60\n")
    run("price lines.csv --years 4 --by line -o portfolio")
    assert pj.io.price_table("portfolio").table["line"].to_pylist() == ["a", "b", None]
    [row] = pj.io.price_table("portfolio", where={"line": "b"}).table.to_pylist()
    assert (row["member"], row["loss"]) == ("b", pytest.approx(22.5))
    [_, total] = pj.io.price_table("lines.csv", where="line=b", reading={"years": 4}).table["loss"]
    assert total.as_py() == pytest.approx(22.5)


@pytest.mark.parametrize("line", ["quantize", "quantize --joint", "tree"])
def test_a_summary_states_the_basis(line):
    assert "Basis    annual aggregate" in run(f"{line} years.csv --years 4 -o out.parquet")
    assert "Basis: annual aggregate" in run("report out.parquet")


def test_scenarios_and_pictures_of_a_tree_state_the_basis(caplog):
    Path("two.csv").write_text("year,a,b\n1,10,5\n2,20,1\n4,5,60\n")
    run("quantize two.csv --years 4 --basis oep")
    assert "the basis is largest event" in caplog.text
    fitted = pj.io.fit_tree_to_files("two.csv", reading={"years": 4})
    assert "annual aggregate" in pj.plots.partition(fitted.tree, fitted.points).get_title("left")
    assert "annual aggregate" in pj.plots.pairs(fitted.tree, fitted.points).get_suptitle()


@pytest.mark.usefixtures("bases")
def test_a_change_of_basis_is_not_taken_for_a_movement(caplog):
    assert {row["basis"] for row in rows("compare aep event")} == {"aep to event"}
    assert "measure different things" in caplog.text


def test_compare_tells_a_level_from_its_return_period():
    table = rows("compare book untagged --levels 99.5% --return-periods 200 --members a")
    assert [(row["measure"], row["side"]) for row in table] == [
        ("mean", None),
        ("var", "lower"),
        ("var", "upper"),
        ("tvar", "lower"),
        ("tvar", "upper"),
    ]


@pytest.mark.parametrize(
    "line",
    [
        "report ~/book --output=~/out.csv",
        "compare ~/book ~/untagged --output=~/out.csv",
        "export ~/book --output=~/out.csv",
        "price ~/book --output=~/out.csv",
        "price ~/years.csv --years 4 --output=~/out.csv",
        "combine ~/b??k --output=~/out.parquet",
        "merge ~/b??k ~/untagged --output=~/out.parquet",
        "total ~/book --dependence=~/matrix.csv --draws 100 --output=~/out.parquet",
        "plot ~/book ~/unt* --members a --kind fit --output=~/out.svg",
        "quantize ~/years.csv --years 4 --output=~/out.csv",
        "compress ~/years.csv --years 4 --output=~/out.parquet",
        "tree ~/matrix.csv --output=~/out.parquet --json=~/tree.json",
    ],
)
def test_paths_that_the_shell_did_not_expand(line, tmp_path, monkeypatch):
    np.savetxt("matrix.csv", np.eye(4), delimiter=",")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    run(line)
    assert len(list(tmp_path.glob("out.*"))) == 1


def test_python_gives_what_the_command_prints():
    pj.io.report("book", return_periods=[10], output=(stream := io.StringIO()), format="csv")
    assert stream.getvalue() == run("report book --return-periods 10 --format csv")
    prices = pj.io.price_table(pj.load("book"), layers=[(1, 2)])
    assert f"{prices}\n" == run("price book --layer 2xs1")
    assert prices.table["loss"].to_pylist() == pytest.approx([0.25, 1, 1.5, 1.75])
    with pytest.raises(pj.InputError, match="members=: no member is named 'z'"):
        pj.io.report("book", members="z")
