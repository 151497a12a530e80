"""Each row of a sweep against the run that it stands for."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import oracle
import pytest
from plain_filter import Settings, analyse, observed_globe
from synthetic import line_dump, random_dump, save, sphere_dump

import etmtool
from etmtool import UsageError
from etmtool.output.figures import draw
from etmtool.report.report import caveats_of


@pytest.mark.parametrize("at", ["obs", "state"])
def test_localization(at):
    dump, options = sphere_dump(), {"localize": "gc-support:2000km", "at": at}
    report = etmtool.sweep(dump, over="localization", values="9000,1500km,30deg", **options)
    table = report.tables["sweep"]
    assert table["value"] == pytest.approx([9000, 1500, np.radians(30) * 6371])
    for row, length in enumerate(table["value"]):
        alone = etmtool.dfs(dump, by="type", localize=f"gc-support:{length}km", at=at).summary
        for key in ("n_obs", "dfs", "dfs_total", "saturation", "gamma_last"):
            assert table[key][row] == pytest.approx(alone[key]), key


def test_the_suggested_length_is_the_last_under_the_threshold():
    options = {"over": "localization", "localize": "gc-support:3000km"}
    table = etmtool.sweep(sphere_dump(), **options).tables["sweep"]
    report = etmtool.sweep(sphere_dump(), threshold=table["gamma_last"][6], **options)
    assert report.summary["suggested_length"] == table["value"][5]
    assert np.isnan(
        etmtool.sweep(sphere_dump(), values=[9000], **options).summary["suggested_length"]
    )


def test_a_large_dump_is_sampled_and_says_so():
    report = etmtool.sweep(
        line_dump(obs=2500, state=900), over="localization", localize="boxcar:2", values=[3]
    )
    assert (report.settings["sample"], report.settings["sampled_from"]) == (2000, 2500)
    assert "dfs_total" not in report.tables["sweep"]
    assert report.tables["sweep"]["dfs_total_stderr"][0] > 0


@pytest.mark.parametrize("variance", [0.3, 1e-12])
def test_members(variance):
    dump = random_dump()
    dump["R"][0] = variance
    table = etmtool.sweep(dump, over="members", values=[6, 5]).tables["sweep"]
    each = [
        etmtool.dfs(dump, members=subset).summary["dfs"] for subset in combinations(range(1, 7), 5)
    ]
    assert table["dfs"] == pytest.approx([etmtool.dfs(dump).summary["dfs"], np.mean(each)])
    assert table["dfs_std"] == pytest.approx([0, np.std(each, ddof=1)])


@pytest.mark.parametrize(("obs", "growing"), [(3, False), (200, True)])
def test_whether_dfs_is_still_growing(obs, growing):
    assert (
        etmtool.sweep(random_dump(obs=obs, members=40), over="members").summary["still_growing"]
        == growing
    )


def test_thinning():
    dump = sphere_dump() | {"localize": "gaussian:2000km"}
    table = etmtool.sweep(dump, over="thinning", values=[2, 999]).tables["sweep"]
    whole = etmtool.dfs(dump).tables["analyses"]
    for select in ("nearest", "dfs"):
        kept = etmtool.dfs(dump, max_obs=2, select=select).tables["analyses"]
        assert table[f"dfs_kept_{select}"] == pytest.approx(
            [kept["dfs"].sum() / whole["dfs"].sum(), 1]
        )
    assert table["obs_kept"] == pytest.approx([kept["n_obs"].sum() / whole["n_obs"].sum(), 1])
    assert table["dfs_kept_random"][0] < table["dfs_kept_nearest"][0]
    assert (
        "dfs_kept_nearest"
        not in etmtool.sweep(dump, over="thinning", localize="none").tables["sweep"]
    )


def test_inflation_and_relaxation_match_the_saved_analysis():
    dump = random_dump()
    dump["Xb"] = dump["Yb"]

    def variance(members):
        return (oracle.perturbations(members).var(axis=1, ddof=1) / dump["R"]).sum()

    report = etmtool.sweep(dump, over="inflation", values=[1.5], alphas=[0.4], inflation=1.1)
    cases = [
        ("sweep", 0, {"inflation": 1.5}),
        ("relaxation", 0, {"rtpp": 0.4}),
        ("relaxation", 1, {"rtps": 0.4}),
    ]
    for table, row, options in cases:
        after = variance(
            etmtool.transform(dump, **{"inflation": 1.1} | options).arrays["symmetric/Xa"]
        )
        assert report.tables[table]["dfs"][row] == pytest.approx(after)
        assert report.tables[table]["spread_ratio"][row] == pytest.approx(
            np.sqrt(after / variance(dump["Yb"]))
        )


def test_dense_regions_lose_the_most_spread(sphere):
    table = etmtool.sweep(sphere, over="inflation", sample=100).tables["sweep"]
    assert (table["spread_ratio_dense"] < table["spread_ratio_middling"]).all()
    assert (table["spread_ratio_middling"] < table["spread_ratio_sparse"]).all()


@pytest.mark.parametrize(
    ("over", "values"),
    [
        ("localization", ""),
        ("members", "1"),
        ("thinning", "0.5"),
        ("inflation", "-1"),
        ("size", ""),
    ],
)
def test_values_that_do_not_fit_are_refused(over, values):
    with pytest.raises(UsageError):
        etmtool.sweep(random_dump(), over=over, values=values)


def test_sweeps_of_ensembles_of_different_sizes_are_not_pooled():
    reports = [etmtool.sweep(random_dump(members=k), over="members", values=[3]) for k in (4, 6)]
    with pytest.raises(etmtool.InputError, match="differ in their members"):
        etmtool.pool(reports)


def test_precise_observations_saturate_an_ensemble_of_any_size():
    table = etmtool.sweep(random_dump() | {"R": 1e-8}, over="members", values=[3, 6]).tables[
        "sweep"
    ]
    assert table["saturation"] == pytest.approx([1, 1])


@pytest.mark.parametrize("at", ["obs", "state"])
def test_under_a_taper_the_spread_is_what_the_filter_would_leave(at):
    dump = observed_globe(obs=40)
    given = Settings(("gaussian", 1500), inflation=1.1, rtps=0.6, posterior_inflation=1.05)
    report = etmtool.sweep(
        dump, over="inflation", values=[1.5], alphas=[0.4], at=at, **given.options()
    )
    before = (dump["Yb"].var(axis=1, ddof=1) / dump["R"]).sum()
    for table, row, change in (
        ("sweep", 0, {"inflation": 1.5}),
        ("relaxation", 0, {"rtpp": 0.4, "rtps": 0}),
        ("relaxation", 1, {"rtps": 0.4}),
    ):
        after = (analyse(dump, replace(given, **change))[0].var(axis=1, ddof=1) / dump["R"]).sum()
        found = [report.tables[table][key][row] for key in ("spread_ratio", "dfs_stored_predicted")]
        assert found == pytest.approx([np.sqrt(after / before), after])
    assert np.isnan(report.tables["relaxation"]["dfs"]).all()


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("over", ["localization", "members", "thinning", "inflation"])
def test_every_value_that_is_asked_for_is_on_the_screen(over, pool, run, tmp_path):
    path = save(tmp_path / "a.h5", line_dump(obs=20) | {"localize": "gaussian:2"})
    values, alphas = list(range(2, 32)), [n / 100 for n in range(11, 20)]
    options = ["--over", over, "--values", ",".join(map(str, values))]
    options += ["--alphas", ",".join(map(str, alphas))] if over == "inflation" else []
    other = save(tmp_path / "b.h5", line_dump(1, obs=20) | {"localize": "gaussian:2"})
    screen = run("sweep", path, *([other, "--pool"] if pool else []), *options).stdout
    rows = [line.split() for line in screen.splitlines() if line.startswith((" ", "rtp"))]
    assert [int(row[0]) for row in rows if row[0].isdigit()] == values
    if over == "inflation":
        assert [float(row[1]) for row in rows if row[0] in ("rtpp", "rtps")] == 2 * alphas
        screen = run("sweep", path, *options[:2], *options[4:]).stdout
        assert "Posterior over background spread" in screen


def test_the_rows_of_thinning_replace_the_filters_own_limit(run, tmp_path):
    dump = line_dump(obs=20) | {"localize": "gaussian:2"}
    limited, free = (
        etmtool.sweep(dump, over="thinning", **given) for given in ({"max_obs": 5}, {})
    )
    for key, cells in free.tables["sweep"].items():
        assert limited.tables["sweep"][key] == pytest.approx(cells)
    screen = run("sweep", save(tmp_path / "a.h5", dump), "--over", "thinning", "--max-obs", "5")
    assert "at most 5" not in " ".join(screen.stdout.split())
    assert "the place of your --max-obs 5" in screen.stdout


def test_a_sweep_over_members_says_that_it_leaves_out_the_sampling_error_correction():
    options = {"over": "members", "localize": "gc-support:6000km", "taper_on": "increments"}
    plain, corrected = (
        etmtool.sweep(sphere_dump(obs=20) | stated, **options)
        for stated in ({}, {"sampling_error_correction": "-0.4,0.4,0.5,0.5"})
    )
    assert corrected.tables["sweep"]["dfs"].tolist() == plain.tables["sweep"]["dfs"].tolist()
    assert "sampling error correction" in " ".join(caveats_of(corrected))
    assert "sampling error correction" not in " ".join(plain.notes)


@pytest.mark.slow
def test_cycles_that_tried_different_relaxations_are_drawn_without_them():
    reports = [etmtool.sweep(random_dump(n), over="inflation", alphas=[n / 4]) for n in (1, 2)]
    assert {axes.get_xlabel() for axes in draw(etmtool.pool(reports)).axes} == {"inflation"}
