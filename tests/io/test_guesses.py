"""Guessed roles are held against the values: mended, refused, or left alone and marked."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from pwljax import InputError
from pwljax.cli._app import app
from pwljax.io import inspect, read_joint, read_samples
from pwljax.io._layouts import probe

pytestmark = pytest.mark.usefixtures("flags")

FOUR, TOTAL = {"years": 4}, {"years": 4, "total": True}
STEPS = {"0": 1, "1": 1.03, "2": 1.1}
GROUPS = {"0/1/1": 100, "1/1/1": 40, "1/2/1": 60, "0/1/3": 150, "1/1/3": 60, "1/2/3": 90}
CEDED = {"retention": 30, "claim": 160, "surplus": 32, "quota_shared": 48, "WXLR": 50}
CUBE = {"2030-01-01": 5, "2030-04-01": 125.5, "2030-07-01": 225.5}
RIGHT = [
    ("time_steps.csv", {}, STEPS),
    ("time_steps.csv", FOUR, STEPS),
    ("time_steps.csv", {**FOUR, "columns": "Index"}, STEPS),
    ("pooled_cube.csv", {"columns": "Value"}, CUBE),
    ("chain_iteration.csv", {"columns": "reserve"}, {"reserve": 153}),
    ("chain_iteration.csv", {"columns": "reserve", "years": 8}, {"reserve": 153}),
    ("chain_iteration.csv", {}, {"reserve": 153}),
    ("group_period.csv", FOUR, GROUPS),
    (
        "hidden_total.csv",
        {"total": True},
        {"Phishing": 25.1, "Outage": 20, "Risk": 45.1, "Total of members": 45.1},
    ),
    ("ceded_split.csv", FOUR, CEDED),
    ("ceded_split.csv", TOTAL, {**CEDED, "Total of members": 160}),
    ("ceded_split.csv", {**TOTAL, "layout": "generic"}, {**CEDED, "Total of members": 160}),
    ("not_losses.csv", TOTAL, {"structural": 150, "Total": 150}),
    ("not_losses.csv", {**TOTAL, "layout": "generic"}, {"structural": 150, "Total": 150}),
    ("contract_terms.csv", {**TOTAL, "by": "contract"}, {"A": 35, "B": 65, "Total": 100}),
    ("contract_terms.csv", FOUR, {"A": 35, "B": 65}),
    ("year_set.csv", {"basis": "oep"}, {"at_event OEP": 150}),
    ("year_set.csv", {"years": 1000}, {"at_event": 150}),
    ("year_set.csv", {"total": True}, {"at_event": 150, "Total": 150}),
]


def advised(message):
    """The options with values that a message names, as keywords."""
    found = re.findall(r"--([a-z-]+) ('[^']*'|[^\s,;]+(?:,[^\s,;]+)*)", message)
    return {name.replace("-", "_"): shlex.split(value)[0] for name, value in found}


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        read_samples(source, **options)
    return str(caught.value)


@pytest.mark.parametrize(("name", "options", "expected"), RIGHT)
def test_a_table_that_names_would_misread(tables, means, name, options, expected):
    assert means(tables / name, **options) == pytest.approx(expected)
    assert inspect(tables / name, **options).means == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"years": 8}])
def test_chains_are_draws_of_one_law(tables, read, options):
    draws = read(tables / "chain_iteration.csv", columns="reserve", **options)["reserve"]
    assert (len(draws), max(draws)) == (8, 204.5)


def test_one_run_at_two_levels_is_counted_once(tables, means):
    options = {"years": 4, "samples": 1}
    assert means(tables / "two_levels", total=True, **options)["Total of members"] == 100
    assert read_joint(tables / "two_levels", **options).names == ("gul_S2_splt/1", "gul_S2_splt/2")


def test_two_files_that_split_the_same_losses_are_not_added(write):
    files = [
        write("motor,fire\n1.5,8\n4,2.5\n7,1\n", "by_line.csv"),
        write("north,south\n9,0.5\n3,3.5\n2,6\n", "by_region.csv"),
    ]
    assert "same losses" in refusal(files, total=True)
    with pytest.raises(InputError, match="same losses"):
        read_joint(files)
    assert any("same losses" in notice for notice in read_samples(files).notices)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("curve_unnamed.csv", {}, "'conditional_exceedance_probability'.*curve"),
        ("curve_unnamed.csv", {"columns": "loss"}, "curve"),
        ("curve_as_weights.csv", {}, "'Probability'.*curve"),
        ("averages.csv", {}, "'loss_value' holds averages"),
    ],
)
def test_results_are_refused_and_no_option_is_advised(tables, name, options, message):
    found = refusal(tables / name, **options)
    assert re.search(message, found)
    assert "--" not in found


@pytest.mark.parametrize(
    "text",
    [
        "T,PML\n10,50.5\n50,200.5\n100,500.5\n250,900.5\n",
        "Period,Gross,Net\n10,50.5,3\n50,200.5,9\n100,500.5,9\n250,900.5,70\n",
        "q,x\n0.99,500\n0.5,50\n0.999,900\n0.9,200\n",
        "pct,x\n50,55\n90,210\n99,530\n99.5,940\n",
        "kind,a,x\nu,0.1,5\nu,0.01,9\nu,0.001,22\nv,0.1,7\nv,0.01,8\nv,0.001,31\n",
        "x,poe\n100.5,0.1\n500.5,0.01\n900.5,0.001\n",
        "times,x\n2,50.5\n0.5,200.5\n0.02,500.5\n0.001,900.5\n",
        "weight,x\n0.2,50\n0.1,210\n0.02,530\n0.01,940\n",
        "asset_id,taxonomy,lon,lat,structural\na1,W,1.5,2.5,30\n",
        "groupset_id,SummaryId,LossType,Mean,Std\n0,1,1,5,2\n",
    ],
)
def test_other_results_are_refused(write, text):
    assert re.search("curve|averages|statistics", refusal(write(text)))


@pytest.mark.parametrize("options", [{}, {"columns": "mloss"}])
def test_unnamed_rates_are_refused_and_the_advice_reads_them(tables, means, options):
    message = refusal(tables / "rate_unknown.csv", **options)
    found = means(tables / "rate_unknown.csv", years=10**6, rate=advised(message)["rate"])
    assert found["mloss"] == pytest.approx(30, rel=0.03)


@pytest.mark.parametrize(
    ("rates", "keyword"),
    [([0.013, 0.21, 0.004], "rate"), ([0.002] * 3, "rate"), ([0.03, 0.96, 0.01], "weight")],
)
def test_small_numbers_beside_an_unknown_id_are_refused(rates, keyword):
    frame = pd.DataFrame({"k": [17, 22, 93], "r": rates, "x": [500, 40, 9000]})
    assert advised(refusal(frame))[keyword] == "r"
    assert inspect(frame, exclude="r")


def test_a_total_adds_no_factors_and_no_magnitudes(means):
    rng, x = np.random.default_rng(3), lines(40, 1).c0 * 1000
    count = rng.uniform(1, 5, 40)
    factors = pd.DataFrame({"a": count * x, "b": count, "c": x})
    quakes = pd.DataFrame({"event": range(40), "year": 1, "m": rng.uniform(30, 70, 40), "a": x})
    for frame, options in ((factors, {}), (quakes.assign(d=count**2), {"years": 1})):
        columns = advised(refusal(frame, total=True, **options))["columns"]
        found = means(frame, total=True, columns=columns, **options)
        assert found == dict.fromkeys(["a", "Total"], found["a"])


def test_probabilities_that_fall_short_of_one_are_no_weights(write, means):
    path = write("prob,x\n0.1,50\n0.2,400\n0.05,90\n")
    assert "add up to 0.35" in (message := refusal(path))
    assert means(path, years=10**5, rate=advised(message)["rate"])["x"] == pytest.approx(89.5, 0.03)


def test_rates_by_day_are_made_annual(tables, means, write, caplog):
    assert means(tables / "rate_unit.csv", years=10**5)["at_event"] == pytest.approx(1095, 0.01)
    assert "multiplied by 365.25" in caplog.text
    unknown = write((tables / "rate_unit.csv").read_text().replace("1/day", "1/season"))
    assert "'frequency_unit' is '1/season'" in refusal(unknown, years=10)


def test_equal_rates_that_add_up_to_one_are_noted(means, caplog):
    found = means("event,rate,loss\n1,0.5,10\n2,0.5,0\n", basis="oep")
    assert found == {"loss OEP": pytest.approx(-10 * np.expm1(-0.5))}
    assert "look like years" in caplog.text


def test_a_group_event_table_keeps_its_sets_apart(means):
    text = "group_set_id,SummaryId,EventId,SampleType,EventRate,MeanLoss,SDLossCor\n"
    found = means(text + "0,1,7,1,0.1,100,3\n1,1,7,1,0.1,40,2\n", basis="oep")
    assert found == pytest.approx(
        {"0/1 OEP": -100 * np.expm1(-0.1), "1/1 OEP": -40 * np.expm1(-0.1)}
    )


def test_an_overspill_is_no_share_of_the_claim(means):
    text = "event_id,retention,claim,qs,over_A,year\n0,60,120,60,7,1\n1,20,40,20,0,2\n"
    expected = {"retention": 40, "claim": 80, "qs": 40, "Total of members": 80}
    assert means(text, years=2, total=True) == expected


def simulation(steps, draws=6, seed=0):
    index = pd.MultiIndex.from_product([range(1, draws + 1), steps], names=["draw", "step"])
    values = np.random.default_rng(seed).lognormal(4, 1, len(index)).round(2)
    return pd.DataFrame({"x": values}, index).reset_index()


@pytest.mark.parametrize("steps", [[0, 1, 2], [0.25, 0.5], ["Brutto", "Netto"], [2030, 2031, 2032]])
@pytest.mark.parametrize(
    ("names", "options"),
    [
        (("trial", "k"), {}),
        (("trial", "k"), {"years": 6}),
        (("Pfad", "Schritt"), {}),
        (("Pfad", "Schritt"), {"year_column": "Pfad", "years": 6}),
        (("path", "year"), {}),
    ],
)
def test_a_grid_is_kept_apart_under_any_names(means, steps, names, options):
    frame = simulation(steps)
    expected = {str(step): mean for step, mean in frame.groupby("step").x.mean().items()}
    frame.columns = [*names, "x"]
    assert means(frame, **options) == pytest.approx(expected)


@pytest.mark.parametrize("order", [["draw"], ["step"], ["x"]], ids=str)
@pytest.mark.parametrize("options", [{}, {"years": 60}])
def test_a_grid_is_found_beyond_the_first_rows(means, monkeypatch, order, options):
    monkeypatch.setattr(probe, "FIRST_ROWS", 50)
    frame = simulation(["before", "after", "stress"], draws=60).rename(columns={"draw": "sim"})
    frame = frame.sort_values([name.replace("draw", "sim") for name in order], kind="stable")
    if order == ["x"] and options:
        # Shuffled rows show their grid only when they have all been added.
        options = {**options, "by": advised(refusal(frame, **options))["by"]}
    assert means(frame, **options) == pytest.approx(frame.groupby("step").x.mean().to_dict())


def test_what_the_first_rows_suggest_is_confirmed_on_the_rest(means, monkeypatch):
    monkeypatch.setattr(probe, "FIRST_ROWS", 50)
    frame = simulation(["a", "b"], draws=60).rename(columns={"draw": "year"}).drop([80, 91])
    assert means(frame, years=60) == {"x": pytest.approx(frame.x.sum() / 60)}
    frame = frame.rename(columns={"step": "contract"}).assign(fee=5.0, desk="east")
    frame.loc[100, ["fee", "desk"]] = 6.0, "west"
    found = inspect(frame, years=60, by="contract")
    assert (list(found.means), list(found.tags)) == (["a/x", "b/x", "a/fee", "b/fee"], ["contract"])


@pytest.mark.parametrize("options", [{}, {"basis": "event"}])
def test_rows_that_are_not_added_are_not_pooled_either(means, options):
    cube = pd.concat(simulation(["u", "v"], seed=k).assign(asset=f"a{k}") for k in (1, 2))
    expected = {
        f"{a}/{step}": x for (a, step), x in cube.groupby(["asset", "step"]).x.mean().items()
    }
    assert means(cube.rename(columns={"draw": "scenario"}), **options) == pytest.approx(expected)


def test_draws_may_be_words_or_start_anywhere(means):
    frame = simulation([0, 1, 2]).rename(columns={"draw": "path"})
    expected = {str(step): mean for step, mean in frame.groupby("step").x.mean().items()}
    for paths in (frame.path + 100, "p" + frame.path.astype(str)):
        assert means(frame.assign(path=paths)) == pytest.approx(expected)


def test_draws_of_chains_are_no_years(means):
    frame = simulation([1, 2]).set_axis(["iteration", "chain", "x"], axis=1)
    assert "holds no years" in refusal(frame, years=12)
    assert means(frame) == {"x": pytest.approx(frame.x.mean())}


def test_steps_are_never_added_into_a_total(tables, means):
    for by in ({}, {"by": "Time"}):
        found = means(tables / "time_steps.csv", **TOTAL, **by)
        assert found == pytest.approx(STEPS | {f"Total/{step}": x for step, x in STEPS.items()})


@pytest.mark.parametrize(
    ("name", "options"), [("region", {}), ("month", {}), ("k", {"exclude": "k"})]
)
def test_parts_may_make_a_grid_too(means, name, options):
    frame = simulation([1, 2, 3]).set_axis(["year", name, "x"], axis=1)
    found = means(frame, years=6, columns="x", **options)
    assert found == {"x": pytest.approx(frame.x.sum() / 6)}


def test_a_grid_within_events_is_one_of_parts(means):
    frame = pd.concat([simulation(["u", "v"]).assign(cat=f"c{k}") for k in (1, 2)])
    frame["cat"] += frame.draw.astype(str)
    frame = frame.rename(columns={"draw": "year"})
    assert means(frame, years=6) == {"x": pytest.approx(frame.x.sum() / 6)}


def lines(rows, count=3, seed=0):
    losses = np.random.default_rng(seed).lognormal(4, 1.5, (rows, count))
    return pd.DataFrame(losses, columns=[f"c{k}" for k in range(count)])


@pytest.mark.parametrize(("rows", "count"), [(4, 2), (300, 3), (300, 80)])
@pytest.mark.parametrize("form", ["columns", "years", "labels", "files"])
def test_a_sum_is_a_total_whatever_its_name(means, tmp_path, rows, count, form):
    parts = lines(rows, count)
    frame, options = parts.assign(book=parts.sum(axis=1)).round(2), {}
    if form != "columns":
        frame, options = frame.assign(year=np.arange(rows) + 1), {"years": rows}
    if form == "labels":
        frame = frame.melt("year", var_name="unit").sample(frac=1, random_state=0)
    if form == "files":
        for name in frame.columns[:-1]:
            frame[["year", name]].to_csv(tmp_path / f"{name}.csv", index=False)
        frame = tmp_path
    total = means(frame, total=True, **options)["Total of members"]
    assert total == pytest.approx(parts.sum(axis=1).mean(), rel=1e-3)
    assert len(read_joint(frame, **options).names) == count


def test_a_few_rows_show_a_total_beside_a_stray_column(means):
    text = "a,b,c,z,other\n50,40,110,200,7.5\n50,80,270,400,1.5\n20,8,12,40,3\n"
    assert means(text, total=True)["Total of members"] == pytest.approx(652 / 3)


def test_a_term_that_no_sum_needs_stays_out(means):
    parts = lines(30, 2) * 1000
    frame = parts.assign(z=parts.sum(axis=1), censored=np.arange(30) % 2)
    assert list(means(frame, total=True)) == ["c0", "c1", "z", "Total of members"]
    assert list(means("a,b,limit\n1,,\n,2,\n3,4,9\n", missing="zero")) == ["a", "b"]


def test_an_id_under_any_name_is_not_added(tables, means):
    text = (tables / "ceded_split.csv").read_text().replace("event_id", "k")
    assert means(text, **TOTAL) == pytest.approx({**CEDED, "Total of members": 160})


def test_a_number_is_one_label_however_it_is_written(tables, means):
    steps = (tables / "time_steps.csv").read_text().replace("0,0,", "\uff10,0,")
    assert means(steps, **FOUR) == pytest.approx(STEPS)
    terms = (tables / "contract_terms.csv").read_text().replace("0.25,100", "\uff10.25,100")
    assert means(terms, **TOTAL)["Total"] == 100


def test_a_total_is_found_in_spite_of_rounding(means):
    parts = lines(30, 2)
    found = means(parts.assign(z=parts.sum(axis=1)).round(), total=True)
    assert found["Total of members"] == pytest.approx(found["z"], abs=1)


def test_subtotals_and_a_total_beside_other_members(means):
    parts = lines(200, 5)
    frame = parts.assign(p=parts.c0 + parts.c1, q=parts.c0 + parts.c1 + parts.c2)
    assert means(frame, total=True)["Total of members"] == pytest.approx(parts.sum(axis=1).mean())


@pytest.mark.parametrize("years", [30, 6000])
def test_a_part_that_sums_the_others_is_refused_and_the_advice_mends_it(means, years):
    parts = lines(years, 2)
    frame = parts.assign(World=parts.sum(axis=1), year=range(1, years + 1)).melt(
        "year", var_name="region"
    )
    where = advised(refusal(frame, years=years))["where"]
    assert means(frame, years=years, where=where)["value"] == pytest.approx(
        parts.sum(axis=1).mean()
    )


def test_a_total_says_what_it_added(tables):
    notices = read_samples(tables / "hidden_total.csv", total=True).notices
    assert "Total: added 'Phishing', 'Outage'" in notices
    assert "Total: left out 'Risk', as a total already" in notices


def test_what_only_resembles_a_sum_is_added(means, caplog):
    rng, x = np.random.default_rng(1), lines(50_000, 1).c0
    steady = pd.DataFrame(rng.normal([100, 200, 300], 5, (50_000, 3)), columns=list("abc"))
    copies = pd.DataFrame({"a": x, "b": x, "c": rng.random(x.size) * 1e-3})
    shares = pd.DataFrame({"a": 0.2 * x, "b": 0.3 * x, "c": 0.5 * x})
    for frame in (steady, copies, shares):
        assert means(frame, total=True)["Total"] == pytest.approx(frame.sum(axis=1).mean())
    assert "'c' is the sum of 'a', 'b', but as all are in proportion" in caplog.text


def test_a_gross_loss_is_not_added_to_its_quota_shares(means):
    x = lines(40, 1).c0
    split = pd.DataFrame({"gross": x, "lead": 0.7 * x, "follower": 0.3 * x})
    assert means(split, total=True)["Total of members"] == pytest.approx(x.mean())
    lines_of_gross = split.set_axis(["gross a", "gross b", "gross c"], axis=1)
    assert means(lines_of_gross, total=True)["Total"] == pytest.approx(2 * x.mean())


def test_a_part_of_a_sum_is_not_suspected_of_being_a_code(tables, means, caplog):
    means((tables / "ceded_split.csv").read_text(), **TOTAL)
    assert "since it is a part of the sum" in caplog.text
    assert "added up the rows" not in caplog.text


def ordinary_tables():
    rng = np.random.default_rng(2)
    for rows in (4, 7, 30, 400):
        x = np.sort(rng.lognormal(6, 1.5, rows))[::-1]
        ranks, draws = np.arange(1, rows + 1), np.sort(rng.random(rows))
        yield {"gross": x, "net": np.minimum(x, np.median(x))}
        yield {"x": x, "position": ranks / (rows + 1)}
        yield {"id": ranks, "x": x, "ratio": x / 1e6}
        yield {"claim_id": ranks, "x": x, "yield": rng.uniform(0.001, 0.04, rows)}
        yield {"a": np.sort(rng.random(rows)), "b": draws} if rows > 4 else {"a": draws}
        if rows > 20:
            yield {"x": x, "u": draws}


@pytest.mark.parametrize("columns", list(ordinary_tables()), ids=lambda columns: "-".join(columns))
def test_a_sorted_or_small_sample_is_no_curve(means, columns):
    expected = {name: values.mean() for name, values in columns.items() if "id" not in name}
    assert means(pd.DataFrame(columns)) == pytest.approx(expected)


def test_a_layer_beside_its_driver_is_a_curve_only_if_the_rows_are_in_order(means):
    rng = np.random.default_rng(0)
    for driver in (rng.lognormal(-1, 2, 500), rng.beta(0.3, 1, 500)):
        frame = pd.DataFrame({"x": driver, "y": 1e3 * np.maximum(1 - driver, 0) ** 3})
        assert means(frame) == pytest.approx(frame.mean().to_dict())
        assert "curve" in refusal(frame.sort_values("x"))


def test_what_may_be_a_curve_at_odd_return_periods_is_noted(read, caplog):
    assert len(read("t,x\n3,20.5\n15,90\n80,400\n400,800\n900,950\n")) == 2
    assert "all rise with 't'" in caplog.text


def test_falling_weights_are_still_weights(means):
    assert means("prob,x\n0.9,0\n0.07,10\n0.02,100\n0.01,1000\n") == {"x": pytest.approx(12.7)}
    x = np.sort(lines(500, 1).c0)
    found = means(pd.DataFrame({"x": x, "weight": x[0] / x}))
    assert found == {"x": pytest.approx(np.average(x, weights=1 / x))}


def test_a_layer_without_loss_or_at_its_limit_is_still_a_loss(read):
    text = "year,contract,gross,top,bond loss\n1,A,9,0,5\n2,A,7,0,5\n1,B,8,0,4\n2,B,6,0,4\n"
    assert len(read(text, years=2, by="contract")) == 6


STATED = [
    ("time_steps.csv", FOUR),
    ("pooled_cube.csv", {"columns": "Value"}),
    ("chain_iteration.csv", {"years": 8}),
    ("contract_terms.csv", TOTAL),
    ("hidden_total.csv", {}),
    ("two_lines.csv", {**FOUR, "basis": "both"}),
    ("tailloss_elt.csv", {"basis": "oep"}),
]


@pytest.mark.parametrize(("name", "options"), STATED)
def test_without_guesses_the_advised_options_give_the_same_figures(tables, means, name, options):
    options, expected = dict(options), means(tables / name, **options)
    if inspect(tables / name, **options).readings[0].guessed:
        options |= advised(refusal(tables / name, guess=False, **options).partition("; ")[2])
    assert means(tables / name, guess=False, **options) == expected


def test_without_guesses_a_total_is_advised_to_take_one_alternative(means):
    frame, options = (
        simulation(["before", "after"]),
        {"total": True, "year_column": "draw", "years": 6},
    )
    options |= advised(refusal(frame, guess=False, **options).partition("; ")[2])
    assert means(frame, guess=False, **options)["Total"] == pytest.approx(frame.x[::2].mean())


def test_a_layout_leaves_nothing_to_guess(tables, write):
    assert inspect(tables / "group_period.csv", guess=False, **FOUR)
    assert inspect(tables / "verisk_ylt.csv", guess=False, years=10)
    path = write("PeriodId,EventId,Loss,desk\n1,1,5,a\n1,1,6,b\n")
    assert "'desk' (part)" in refusal(path, guess=False, **FOUR)


def test_inspect_marks_the_guesses(tables):
    arguments = ["inspect", str(tables / "contract_terms.csv"), "--years", "4", "--by", "contract"]
    shown = CliRunner().invoke(app, arguments).stdout
    assert re.search(r"year +year \(guessed\)\n", shown)
    assert re.search(r"member +contract\n", shown)
    assert re.search(r"A +2 +35 +US +0.25\n", shown)


def disguised(frame, options, free, rng):
    """The rows and columns shuffled, with other names for the `free` columns, and idle columns."""
    names = {name: "".join(rng.choice(list("bfgjkqwz"), 6)) for name in free}
    frame = frame.sample(frac=1, random_state=rng).rename(columns=names)
    idle = {
        "currency": "EUR",
        "comment": [f"note {number}" for number in rng.permutation(len(frame))],
        "row_id": np.arange(len(frame)) + 1,
    }
    frame = frame.assign(**{name: cells for name, cells in idle.items() if rng.random() < 0.5})
    options = {k: names.get(value, value) for k, value in options.items()}
    return frame[rng.permutation(frame.columns)], options


@pytest.mark.parametrize(
    ("name", "options", "free"),
    [
        ("time_steps.csv", FOUR, ["Time", "Index"]),
        ("time_steps.csv", {}, ["Simulation", "Time", "Index"]),
        ("pooled_cube.csv", {"columns": "Value"}, ["#Id", "DateIndex", "Date", "Sample", "Value"]),
        (
            "chain_iteration.csv",
            {"columns": "reserve"},
            ["reserve", ".chain", ".iteration", ".draw"],
        ),
        ("group_period.csv", FOUR, []),
        ("hidden_total.csv", {"total": True}, ["Phishing", "Outage", "Risk"]),
        ("ceded_split.csv", TOTAL, ["claim", "surplus", "quota_shared", "WXLR"]),
        ("not_losses.csv", TOTAL, ["magnitude", "centroid_lon", "centroid_lat", "structural"]),
        (
            "contract_terms.csv",
            {**TOTAL, "by": "contract"},
            ["contract", "region", "share", "loss"],
        ),
        ("rate_unknown.csv", {}, ["mrate", "mloss", "sloss", "expo"]),
        ("curve_unnamed.csv", {}, ["loss", "conditional_exceedance_probability"]),
        ("curve_as_weights.csv", {}, ["Probability", "Loss"]),
        ("verisk_ylt.csv", {"years": 10}, []),
        ("two_lines.csv", TOTAL, []),
    ],
)
def test_no_figure_depends_on_order_names_or_idle_columns(tables, write, name, options, free):
    def figures(path, options):
        found = inspect(path, **options)
        return sorted(found.means.values()) if found else "refused"

    expected, rng = figures(tables / name, options), np.random.default_rng(0)
    frame = pd.read_csv(tables / name, skiprows=int(name == "ceded_split.csv"))
    frame = frame.drop(columns="Unnamed: 0", errors="ignore")
    for _ in range(6):
        changed, renamed = disguised(frame, options, free, rng)
        text = changed.to_csv(index=False)
        assert figures(write(text), renamed) == pytest.approx(expected), text


@pytest.mark.parametrize(("rate", "is_doubted"), [(1 / 20_000, True), (1 / 10_000, False)])
def test_years_under_rates_are_noticed_in_a_long_table_too(means, caplog, rate, is_doubted):
    rows = "".join(f"{event},{rate},{100 + event * 7919 % 1000}\n" for event in range(20_000))
    means(f"event_id,rate,loss\n{rows}", basis="oep")
    assert ("of 20,000 rows has the rate 1/20,000" in caplog.text) == is_doubted
