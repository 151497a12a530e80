"""The four figures are the same in every command, and each screen says where and on what scale."""

import re
from dataclasses import replace

import numpy as np
import oracle
import pytest
from plain_filter import Settings, gridded_globe, weights_at
from shortcuts import pooled_with_twin
from synthetic import save

import etmtool

FIGURES = ("distance_identity", "dpp_ratio", "dfs", "dfs_lower", "dfs_upper", "cond_transform")
SETTINGS = Settings(("gc-support", 3000), inflation=1.3)
PLAIN = {"localize": "gc-support:3000km", "inflation": 1.3}
SCHEMES = {
    "global": {"localize": "none"},
    "inflated": PLAIN,
    "relaxed": PLAIN | {"rtps": 0.6},
    "vertical": PLAIN | {"localize_vertical": "gaussian:0.4lnp"},
    "rotated": PLAIN | {"filter_variant": "rotated"},
    "serial": PLAIN | {"taper_on": "increments"},
    "sampled": PLAIN | {"rtps": 0.6, "sample": 11, "seed": 3},
}


def globe(seed=0):
    return gridded_globe(seed, obs=41, members=8, columns=5)


def by_the_textbook(dump, of, settings=SETTINGS):
    """The medians of the figures and their scales, from each analysis' dense T."""
    rows, k = [], dump["Yb"].shape[1]
    for i in range(len(dump[f"{of}_lat"])):
        weights = weights_at(dump, i, settings, of)
        if n_obs := np.count_nonzero(weights):
            t = oracle.symmetric_root(dump, weights, settings.inflation)
            off_diagonal = np.sqrt(np.mean(t[~np.eye(k, dtype=bool)] ** 2))
            rows.append(
                {
                    "distance_identity": np.linalg.norm(t - np.eye(k)),
                    "dpp_ratio": np.trace(t) / k / off_diagonal,
                    "dfs": k - np.trace(t @ t),
                    "cond_transform": np.linalg.cond(t),
                    "rank": np.linalg.matrix_rank(t - np.eye(k), tol=1e-12),
                    "cap": min(n_obs, k - 1),
                }
            )
    return {key: np.median([row[key] for row in rows]) for key in rows[0]}


def assert_same(figures, expected, keys=FIGURES):
    assert {key: figures[key] for key in keys} == pytest.approx(
        {key: expected[key] for key in keys}, rel=1e-9, nan_ok=True
    )


def text_of(result):
    return " ".join(result.stdout.split())


@pytest.mark.parametrize(
    "name", [n if n == "sampled" else pytest.param(n, marks=pytest.mark.slow) for n in SCHEMES]
)
def test_every_command_has_the_figures_of_transform(name):
    dump, options = globe(), SCHEMES[name]
    centres = {} if name == "global" else {"at": "obs"}
    expected = etmtool.transform(dump, **options, **centres).summary
    assert np.isnan(expected["cond_transform"]) == (name == "serial")
    assert_same(etmtool.checkup(dump, **options).summary, expected, (*FIGURES, "cond_analysis"))
    assert_same(etmtool.dfs(dump, **options).summary, expected, FIGURES[2:5])
    of_dpp = etmtool.dpp_report(dump, **options, **centres).summary
    assert_same(of_dpp, expected, (*FIGURES[:2], "cond_transform", "cond_analysis"))
    conditioning = etmtool.conditioning(dump, **options, **centres)
    assert_same(conditioning.summary, expected, ["cond_analysis"])
    if name == "serial":
        assert any("even cond_transform, are those of an LETKF" in n for n in conditioning.notes)
    else:
        assert_same(conditioning.summary, expected, ["cond_transform"])
    table = etmtool.compare(dump, dump, **options).tables["figures"]
    at_the_state = etmtool.transform(dump, **options).summary
    assert_same(dict(zip(table["key"], table["trial"], strict=True)), at_the_state)


@pytest.mark.parametrize(
    ("command", "of", "centres"),
    [("checkup", "obs", "at the observations"), ("transform", "state", "at the state's locations")],
)
def test_a_screen_has_the_figures_with_their_centres_and_scales(
    run, tmp_path, command, of, centres
):
    dump = globe()
    expected = by_the_textbook(dump, of, replace(SETTINGS, taper=("gc-support", 2000)))
    assert expected["cap"] < 7  # so the observations set it, and not the members
    path = save(tmp_path / "a.h5", dump)
    result = run(command, path, "--localize", "gc-support:2000km", "--inflation", 1.3)
    assert centres in " ".join(result.stdout.splitlines()[:2])
    text = text_of(result)
    numbers = [float(each) for each in re.findall(r"\d+(?:\.\d+)?", text)]
    for key in ("distance_identity", "dpp_ratio", "dfs", "cond_transform"):
        assert pytest.approx(expected[key], 5e-3) in numbers, key
    assert f"sqrt(rank) = {np.sqrt(expected['rank']):.3g}" in text
    assert re.search(rf"cap {expected['cap']:g}\b", text)
    assert expected["dpp_ratio"] > 10
    assert re.search(r"ratio(; | of [\d.]+ \()predominant", text)
    assert ("--at obs does" in text) == (command == "transform")


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (etmtool.dpp_report, {}),
        (etmtool.conditioning, {}),
        (etmtool.transform, {"variant": "denkf"}),
        (etmtool.transform, {"variant": ["symmetric", "denkf"]}),
        (etmtool.transform, {"taper_on": "increments"}),
    ],
)
def test_the_first_findings_say_where_the_analyses_are_centred(command, options):
    report = command(globe(), **PLAIN, **options, at="obs")
    said = [report] if command is etmtool.conditioning else [report, pooled_with_twin(report)]
    for each in said:
        assert " ".join(each.findings[:2]).count("at the observations") == 1


def test_a_comparison_gives_the_scales_of_both_sides():
    control = globe()
    trial = control | {"R": control["R"] * 1e-4}
    expected = by_the_textbook(control, "state")
    text = " ".join(etmtool.compare(control, trial, **PLAIN).findings)
    assert f"(sqrt(rank) = {np.sqrt(expected['rank']):.3g})" in text
    assert f"(cap {expected['cap']:g}; bounds" in text
    assert re.search(r"\(predominant, then (weak|broken)\)", text)


def test_a_sample_of_a_large_grid_warns_that_it_is_not_laid_out():
    def warns(**options):
        report = etmtool.dpp_report(globe(), **PLAIN, sample=20, **options)
        assert "sampled analyses" in report.findings[0]
        return any("the grid's shape" in warning for warning in report.warnings)

    assert warns(grid=0.2)
    assert not warns(grid=0.2, arrays=False)
    assert not warns(grid=30)


def test_the_members_cap_the_dfs_of_many_observations():
    finding = etmtool.dfs(globe(), localize="none").findings[0]
    assert finding.startswith("The global analysis")
    assert "cap 7)" in finding


def test_precise_observations_get_the_verdict_broken(run, tmp_path):
    dump = globe()
    path = save(tmp_path / "a.h5", dump | {"R": dump["R"] * 1e-4})
    assert "diagonal ratio; broken" in run("transform", path).stdout


def test_a_pool_of_unequal_cycles_says_its_centres_and_no_one_cap():
    dumps = [globe(), gridded_globe(1, obs=30, members=5)]
    pooled = etmtool.pool([etmtool.dfs(dump, **PLAIN) for dump in dumps])
    assert pooled.setup[0] == "in all, 71 analyses at the observations"
    assert "(DFS)" in pooled.findings[0]


@pytest.mark.slow
def test_a_run_its_history_and_its_page_have_the_figures_of_transform(run, run_json, tmp_path):
    dumps = [globe(seed) for seed in range(3)]
    paths = [save(tmp_path / f"{i}.h5", dump) for i, dump in enumerate(dumps)]
    each = [etmtool.transform(dump, **PLAIN, at="obs").summary for dump in dumps]
    words = ("checkup", *paths, "--localize", PLAIN["localize"], "--inflation", 1.3)
    history, page = tmp_path / "h.jsonl", tmp_path / "p.html"
    report = run_json(*words, "--history", history, "--html", page)
    medians = {key: np.median([summary[key] for summary in each]) for key in FIGURES}
    assert_same(report["summary"], medians)
    for row, expected in zip(report["tables"]["cycles"], each, strict=True):
        assert_same(row, expected)
    stored = re.findall(r'"cond_transform": ?([\d.]+)', history.read_text())
    assert list(map(float, stored)) == pytest.approx([s["cond_transform"] for s in each], 1e-5)
    condition = f"{medians['cond_transform']:.3g}"
    assert f"<b>{condition}</b> condition number of T" in page.read_text()
    assert f"T's condition number is {condition}." in text_of(run(*words))


@pytest.mark.slow
def test_a_serial_filter_s_t_is_given_no_condition_number(tmp_path):
    report = etmtool.checkup(globe(), **SCHEMES["serial"], plot=True)
    finding = report.findings[1]
    assert ("number of I + G" in finding, "T's condition" in finding) == (True, False)
    condition = f"{by_the_textbook(globe(), 'obs')['cond_transform'] ** 2:.3g}"
    report.save(tmp_path / "p.html")
    assert f"<b>{condition}</b> condition number of I + G" in (tmp_path / "p.html").read_text()
