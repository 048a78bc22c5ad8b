import pickle
import subprocess
import sys

import duckdb
import equinox as eqx
import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import pwljax as pj
from pwljax.distributions import DescribedSamples, Facts, Tags, basis_words, plan_sums

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ("motor", "fire", "marine")
TAGS = {"region": ("JP", "US", "JP"), "year": (2025, 2026, None)}
ROWS = {"id": ["marine", "motor", "fire"], "region": ["JP", "JP", "US"], "year": [None, 2025, 2026]}
LOSSES = np.random.default_rng(0).lognormal(size=(3, 200))


@pytest.fixture(scope="module")
def plain():
    return pj.compress(dict(zip(NAMES, LOSSES, strict=True)), 0.02)


@pytest.fixture(scope="module")
def d(plain):
    return plain.with_tags(TAGS)


@pytest.mark.parametrize(
    "table",
    [
        ROWS,
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS).set_index("id"),
        pd.DataFrame(ROWS).convert_dtypes().astype({"region": "category"}),
        pl.DataFrame(ROWS),
        pl.DataFrame(ROWS).cast({"region": pl.Categorical}),
        pa.table(ROWS),
        pd.DataFrame(ROWS).set_index("id").to_dict("index"),
        pd.DataFrame(ROWS).set_index("id").to_dict(),
    ],
)
def test_a_table_in_any_form_is_matched_by_name(plain, table):
    assert plain.with_tags(table).tags == TAGS
    assert plain.tags == {}


def test_unmatched_members_and_rows_are_named(plain):
    rows = {name: {"region": "JP"} for name in ("motor", "fire", "aviation")}
    with pytest.warns(UserWarning, match="row for") as caught:
        assert plain.with_tags(rows).tags == {"region": ("JP", "JP", None)}
    first, second = (str(warning.message) for warning in caught)
    assert ("no row for 'marine'" in first, "'aviation', but no" in second) == (True, True)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"id": ["a", "b", "c"], "x": [1, 2, 3]}), "no column .* holds the members'"),
        (pa.table({"id": [*NAMES, "fire"], "x": [1, 2, 3, 4]}), "two rows for 'fire'"),
        ({"x": [1, 2]}, "2 values, but there are 3 members"),
        ({"x": [[1], [2], [3]]}, "one text or number"),
        ({"x": "JP"}, "a value for each member"),
        ("contracts.csv", "tags must be a pandas"),
    ],
)
def test_a_table_that_cannot_be_matched_is_refused(plain, table, message):
    with pytest.raises(pj.InputError, match=message):
        plain.with_tags(table)


def test_a_table_is_joined_on_a_tag_where_it_has_no_names(plain):
    both = plain.with_tags({"SummaryId": [1, 2, 1]})
    info = pa.table({"summary_id": [2.0, 1.0], "peril": ["quake", "wind"]})
    assert both.with_tags(info).tags["peril"] == ("wind", "quake", "wind")


def test_numbered_members_are_not_matched_to_row_numbers_or_to_amounts(plain):
    table = pd.DataFrame({"layers": [1, 1, 2], "contract": [2, 0, 1], "x": ["c", "a", "b"]})
    assert plain.rename(["0", "1", "2"]).with_tags(table).tags["x"] == ("a", "b", "c")


def test_numbers_that_match_the_names_by_chance_go_after_a_tag_or_are_named(plain):
    numbered = plain.rename(["1", "2", "3"])
    table = pa.table({"location": [1, 2, 3], "summary_id": [3, 1, 2], "x": ["c", "a", "b"]})
    assert numbered.with_tags({"SummaryId": [1, 2, 3]}).with_tags(table).tags["x"] == (
        "a",
        "b",
        "c",
    )
    with pytest.warns(UserWarning, match="matched by 'location', though 'summary_id' would match"):
        numbered.with_tags(table)
    ranks = {"rank": (2, 1, 3), "x": ("a", "b", "c")}
    assert numbered.with_tags(ranks).tags == ranks


def test_names_go_before_a_tag_that_the_table_changes(d):
    table = pa.table({"id": ["motor", "fire"], "region": ["US", "JP"]})
    with pytest.warns(UserWarning, match="no row for 'marine'"):
        assert d.with_tags(table).tags["region"] == ("US", "JP", "JP")
    assert d.with_tags({"line": NAMES, "x": [1, 2, 3]}).tags["line"] == NAMES


def test_spaces_around_a_name_matter_only_where_they_tell_members_apart(plain):
    spaced = plain.rename(["a ", "a", " b"])
    assert spaced.with_tags({"x": {"a": 2, "a ": 1, "b ": 3}}).tags == {"x": (1, 2, 3)}


def test_a_total_needs_no_row(plain):
    book = pj.concat([plain, pj.total(plain, "comonotonic").rename("all")])
    assert book.with_tags(ROWS).tags["region"] == ("JP", "US", "JP", None)


def test_new_tags_join_the_old_and_a_column_keeps_one_type(d):
    more = d.with_tags({"year": [None, "later", None], "on": pd.to_datetime(["2025-01-02"] * 3)})
    assert more.tags == TAGS | {"year": ("2025", "later", None), "on": ("2025-01-02",) * 3}


def test_where_takes_values_lists_text_for_numbers_and_missing_values(d):
    assert d.where(region="JP").names == ("motor", "marine")
    assert d.where(region="jp", year=[2025, 2026]).names == ("motor",)
    assert d.where(year="2026.0").tags == {"region": ("US",), "year": (2026,)}
    assert d.where(year=None).names == ("marine",)
    assert d["fire"].where(region="US").batch_shape == (1,)
    for conditions, message in [
        ({"line": "x"}, "no tag is named 'line'; the tags are 'region', 'year'"),
        ({"region": ["JP", "UK"]}, "no member has 'UK' as its region; the values are 'JP', 'US'"),
        ({"region": "US", "year": 2025}, "no member meets all"),
    ]:
        with pytest.raises(pj.InputError, match=message):
            d.where(**conditions)


def test_a_series_beside_a_list_is_never_paired_against_its_labels():
    d = pj.PWL([[0, 1], [0, 2]], [0, 1], names=["motor", "fire"])
    region = pd.Series({"fire": "US", "motor": "JP"})
    with pytest.raises(pj.InputError, match="'region' is labelled by the members' names"):
        d.with_tags({"region": region, "year": [1, 2]})
    for in_order in (region[::-1], pd.Series(["JP", "US"])):
        assert d.with_tags({"region": in_order, "year": [1, 2]}).tags["region"] == ("JP", "US")
    with pytest.raises(pj.InputError, match="needs a value for each member"):
        d.with_tags({"region": {"JP", "US"}})


def test_the_names_may_be_in_any_level_of_an_index_without_headings():
    d = pj.PWL([[0, 1], [0, 2]], [0, 1], names=["motor", "fire"])
    table = pd.DataFrame({"year": [2, 1]}, [["fire", "motor"], ["US", "JP"]])
    assert d.with_tags(table).tags == {"level_1": ("JP", "US"), "year": (1, 2)}


def test_groups_are_sorted_with_missing_values_last(d):
    groups = plan_sums(d._facts, d.names, d._tags, ["year", "region"])
    assert groups.names == ("2025/JP", "2026/US", "(none)/JP")
    regions = plan_sums(d._facts, d.names, d._tags, "region")
    assert [at.tolist() for at in regions.members] == [[0, 2], [1]]


@pytest.mark.parametrize(
    "operation",
    [
        lambda d: d[::-1][["motor", "fire", "marine"]],
        lambda d: d.rename(str.upper),
        lambda d: 1 - d / 3,
        lambda d: d.ceded(1, 2).net(0.5, 1),
        lambda d: pj.concat([d[0], d[1:]]),
        lambda d: pj.merge(
            [d, d[::-1].with_tags({"seed": [1] * 3}), d.with_tags({"seed": [2] * 3})]
        ),
        lambda d: pickle.loads(pickle.dumps(d)),
    ],
)
def test_tags_and_facts_survive_whatever_keeps_the_member(d, operation):
    d = d._replace(facts=d._facts.replace(basis=["aep", "oep", "event"], view="net"))
    after = operation(d)
    assert after.tags == TAGS
    for name in ("basis", "view", "key"):
        assert getattr(after._facts, name).tolist() == getattr(d._facts, name).tolist()


def test_tags_follow_a_broadcast_and_a_join_fills_gaps(d, plain):
    layers = d.ceded(np.array([[1.0], [2.0]]), 1)
    assert layers.tags["region"] == TAGS["region"] * 2
    assert layers.where(region="US").batch_shape == (2,)
    whole = pj.concat({"a": d[:1], "b": plain[:1], "c": plain[:1].with_tags({"year": ["late"]})})
    assert whole.tags == {"region": ("JP", None, None), "year": ("2025", None, "late")}


def test_shards_add_their_years_and_must_share_their_basis(d):
    shard = d._replace(facts=d._facts.replace(basis="aep", years=200))
    assert pj.merge([shard, shard])._facts.years.tolist() == [400] * 3
    with pytest.raises(pj.InputError, match="'motor' has the basis 'event' in shard 1"):
        pj.merge([shard, d._replace(facts=d._facts.replace(basis="event"))])


def test_scenarios_keep_their_tags(tmp_path):
    q = pj.Discrete(LOSSES[:, :4], np.ones((3, 4)), names=NAMES).with_tags(TAGS)
    pj.save(tmp_path / "q.parquet", q)
    for same in (pj.load(tmp_path / "q.parquet"), q.to_pwl(), q.map(abs), q[::-1][::-1]):
        assert same.tags == TAGS
    assert q.where(region="US").names == ("fire",)


def test_tags_are_plain_columns_under_headings_of_their_own(d, tmp_path):
    odd = {"name": ["=1+1", "é", None], "Error": [0.5, None, 2], "tag_name": ["007", "", "x"]}
    tagged = d.with_tags(odd)
    pj.save(path := tmp_path / "d.parquet", tagged)
    back = pj.load(path)
    assert (back.tags, back.names, back.error.tolist()) == (tagged.tags, NAMES, d.error.tolist())
    query = (
        f"select name, tag_tag_name, tag_error, tag_name, year from '{path}' where region = 'JP'"
    )
    assert duckdb.sql(query).fetchall() == [
        ("motor", "=1+1", 0.5, "007", 2025),
        ("marine", None, 2.0, "x", None),
    ]
    first = tagged.to_pandas().groupby("name", sort=False).first()
    assert first["region"].tolist() == ["JP", "US", "JP"]
    assert first.loc["motor", ["tag_tag_name", "year"]].tolist() == ["=1+1", 2025]


def test_only_new_names_make_a_jitted_function_trace_again(d, plain):
    traces = []
    mean = jax.jit(lambda d: traces.append(d) or d.x.mean())
    other = d._replace(facts=d._facts.replace(basis="oep"))
    for fit in (plain, d, other, d[:], d * 2, jax.tree.map(np.copy, d)):
        mean(fit)
    assert len(traces) == 1
    mean(d.rename(str.upper))
    assert len(traces) == 2
    for fit in (d, d.rename(str.upper)):
        mean(fit.rename(None))
    assert len(traces) == 3
    assert jax.tree.map(np.add, other, plain).tags == {}
    assert eqx.tree_at(lambda d: d.x, d, d.x + 1).mean() == pytest.approx(d.mean() + 1)
    with pytest.raises(pj.InputError, match="tags do not pass into jit"):
        jax.jit(lambda d: d.where(region="JP"))(d)


def test_a_change_is_made_to_a_copy(d):
    changed = d._replace(draws=7, tied=False, mean_error=1.0, provenance=None)
    assert (changed._claims.draws[0], changed.provenance, changed.x is d.x) == (7, None, True)
    assert (d._claims.draws[0], d._claims.tied[0], d.provenance.draws[0]) == (200, 1, 200)
    assert d._replace(draws=7).provenance.draws.tolist() == [7] * 3
    for column in (d._tags.columns["region"], d._facts.basis, changed._claims.draws):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 0


def test_dimensions_and_coordinates_become_tags():
    values = np.random.default_rng(1).random((150, 2, 3))
    coords = {"year": [2025, 2026], "line": list(NAMES), "region": ("line", list(TAGS["region"]))}
    array = xr.DataArray(values, coords, ("scenario", "year", "line"))
    d = pj.compress(array, 0.02, axis="scenario")
    assert (d.batch_shape, d.tags["line"], d.tags["year"][2:4]) == ((2, 3), NAMES * 2, (2025, 2026))
    assert d.where(year=2026, region="US").mean() == pytest.approx([values[:, 1, 1].mean()])
    assert pj.compress(array.sel(year=2025), 0.02, axis="scenario").names == NAMES
    stacked = pj.compress(array.stack(member=("year", "line")), 0.02, axis=0)
    assert stacked.tags == d.tags
    with pytest.raises(pj.InputError, match="no dimension is named 'draw'"):
        pj.compress(array, axis="draw")
    with pytest.raises(TypeError, match="only the axes of an xarray DataArray have names"):
        pj.compress(values, axis="scenario")


def test_the_levels_of_columns_become_tags_also_in_a_portfolio(tmp_path):
    columns = pd.MultiIndex.from_product([[2025], NAMES], names=["year", "part"])
    frame = pd.DataFrame(LOSSES.T, columns=columns)
    d = pj.compress(frame, 0.02)
    assert (d.names[0], d.tags) == ("(2025, 'motor')", {"year": (2025,) * 3, "part": NAMES})
    pj.save(tmp_path / "p.parquet", pj.compress_portfolio(frame, 0.02, 0.1))
    book = pj.load(tmp_path / "p.parquet")
    assert (book.units.tags, book.total.tags) == (d.tags, {"year": (2025,)})
    with pytest.warns(UserWarning, match="'t/0' is left out"):
        pj.total(pj.concat({"u": book.units, "t": book.total[None]}), "comonotonic")


def test_described_samples_may_be_changed_before_they_are_compressed():
    facts = Facts.of(3, "aep", years=200, totals={2: [0, 1]})
    samples = DescribedSamples(zip(NAMES, LOSSES, strict=True), Tags.of(TAGS, 3), facts)
    del samples["motor"]
    samples["new"] = LOSSES[0]
    d = pj.compress(pickle.loads(pickle.dumps(samples)), 0.02)
    assert d.tags["region"] == ("US", "JP", None)
    assert d._facts.is_total.tolist() == [False, True, False]
    assert basis_words(d._facts) == "mixed bases: annual aggregate (AEP), not stated"
    assert basis_words(d.where(basis="aep")._facts) == "annual aggregate (AEP)"


def test_tags_and_facts_are_imported_without_jax():
    names = "DescribedSamples, Facts, Tags, basis_words, plan_sums"
    code = f"import sys; from pwljax.distributions import {names}; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_number_that_is_also_a_name_still_counts_places_and_warns():
    d = pj.compress(pd.DataFrame(LOSSES.T, columns=[1, 2, 3]), 0.02)
    q = pj.Discrete(LOSSES[:, :4], np.ones((3, 4)), names=d.names)
    for batch, index in ((d, 2), (d, [2]), (q, np.int64(2))):
        with pytest.warns(UserWarning, match="named '3'; d\\[\"2\"\\] is another member") as caught:
            assert batch[index].names == ("3",)
        assert caught[0].filename == __file__
    assert [member.names for member in d][1:] == [d["2"].names, d[-1].names]
    assert d.rename(["0", "1", "2"])[2].names == ("2",)


def test_a_matrix_that_looks_transposed_warns():
    with pytest.warns(UserWarning, match="200 members of 3 values.*axis=0") as caught:
        pj.compress(LOSSES.T, 0.02)
    assert caught[0].filename == __file__
    array = xr.DataArray(LOSSES.T[:20], dims=("scenario", "line"))
    with pytest.warns(UserWarning, match="axis='scenario'; axis='line' keeps"):
        pj.compress(array, 0.02)
    assert len(pj.compress(LOSSES.T, 0.02, axis=1)) == 200
    assert len(pj.compress(array.T, 0.02)) == 3


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_year_loss_table_warns_and_points_to_the_reader(kind):
    with pytest.warns(UserWarning, match=r"'Year' is compressed as a member.*read_samples"):
        pj.compress(kind({"Year": [1, 1, 4], "loss": [2.5, 1.0, 7.0]}), 0.02)
    assert len(pj.compress(kind({"event": [0.5, 1.5, 4], "loss": [2.5, 1.0, 7.0]}), 0.02)) == 2


def test_what_the_reader_returns_keeps_its_tags_facts_and_weights():
    rows = {"year": [1, 1, 2, 4, 4], "line": ["a", "b", "a", "b", "a"], "loss": [1.5, 2, 3, 4, 8]}
    table = pa.table(rows | {"region": ["JP", "US", "JP", "US", "JP"]})
    read = pj.io.read_samples(table, years=10, by="line", total=True)
    for d in (pj.compress(read, 0.02), pj.compress(read.values, 0.02, weights=read.weights)):
        assert d.mean() == pytest.approx([1.25, 0.6, 1.85])
        assert d.tags == {"line": ("a", "b", None), "region": ("JP", "US", None)}
        assert (set(d._facts.basis), d._facts.is_part_of(2).tolist()) == (
            {"aep"},
            [True, True, False],
        )
    joint = pj.compress_joint(pj.io.read_joint(table, years=10, by="line"))
    assert joint.tags["region"] == ("JP", "US")


@pytest.mark.parametrize("column", [np.asarray, pd.Series, pl.Series, pa.array])
def test_a_short_float_is_found_by_its_digits(plain, column):
    tagged = plain.with_tags({"share": column(np.array([0.1, np.nan, 0.3], np.float32))})
    assert tagged.tags["share"] == (0.1, None, 0.3)
    assert tagged.where(share=0.1).names == ("motor",)


def test_a_series_without_labels_goes_by_position(plain):
    assert plain.with_tags({"region": pd.Series(TAGS["region"])}).tags["region"] == TAGS["region"]
