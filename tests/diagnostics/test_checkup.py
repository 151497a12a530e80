"""The checkup of one cycle, and of a run."""

import csv
import io
import re
import shlex
from dataclasses import replace

import h5py
import numpy as np
import pytest
from checkups import TRUTH, healthy
from plain_filter import gridded_globe, with_analysis, with_posterior
from synthetic import random_dump, save, sphere_dump

import etmtool

DEPENDENT = ("ensemble size", "localization", "transform", "precision")
SOURCES = {
    "spread and errors": ["fit", "consistency_weighted"],
    "ensemble size": ["dfs", "dfs_lower", "dfs_upper", "members_needed"],
    "localization": ["recommended_length"],
    "transform": ["dpp_ratio", "distance_identity", "cond_analysis", "cond_transform"],
    "precision": ["float32_safe"],
}


def cells(report, column="status"):
    """One column of the table `checks`, from a report or its JSON."""
    if isinstance(report, dict):
        return {row["check"]: row[column] for row in report["tables"]["checks"]}
    table = report.tables["checks"]
    return dict(zip(table["check"], table[column], strict=True))


def assert_fits_a_screen(result):
    lines = result.stdout.splitlines()
    warnings = sum(-(-len(line) // 76) for line in result.stderr.splitlines())
    assert len(lines) + warnings <= 24
    assert max(map(len, lines)) <= 80


@pytest.mark.slow
def test_the_tutorial_s_cycle(run, run_json, root, monkeypatch):
    monkeypatch.chdir(root)
    report = run_json("checkup", "sample_data/cycle.h5", "--table", "checks")
    summary = report["summary"]
    assert summary["options"] == "--localize gc-support:1000km --inflation 1.1 --rtps 0.6"
    assert (summary["filter_match"], summary["fit"], summary["attention"]) == (
        "exact",
        "too small",
        2,
    )
    assert "AIRCRAFT" in cells(report, "finding")["spread and errors"]
    assert summary["recommended_length"] < 1000
    result = run("checkup", "sample_data/cycle.h5", "--fail-if", "attention>0", status=3)
    assert_fits_a_screen(result)
    for key in (
        "dfs",
        "dfs_lower",
        "dfs_upper",
        "dpp_ratio",
        "distance_identity",
        "cond_transform",
    ):
        assert f"{summary[key]:.3g}" in result.stdout


@pytest.mark.parametrize("sample", [[], ["--sample", 30, "--seed", 4]])
def test_each_check_s_command_gives_its_figures(run_json, tmp_path, sample):
    dump = with_posterior(healthy(), TRUTH)
    path = save(tmp_path / "a b.h5", {"hx": dump.pop("Yb")} | dump)
    report = run_json("checkup", path, "--map", "Yb=hx", "--table", "checks", *sample)
    assert report["summary"]["options"] == "--localize gc-support:5000km --inflation 1.2 --rtps 0.5"
    for check, command in cells(report, "command").items():
        theirs = run_json(*shlex.split(command)[1:])["summary"]
        for key in SOURCES.get(check, ()):
            assert report["summary"][key] == pytest.approx(theirs[key], abs=1e-11), key


def test_both_lengths_are_those_of_the_sweeps():
    dump = sphere_dump(obs=90)
    tapers = {"localize": "gc-support:6000km", "localize_vertical": "gc-support:1lnp", "sample": 40}
    dump["y"] = dump["Yb"].mean(axis=1)
    summary = etmtool.checkup(dump, **tapers).summary
    for key, over in (("", "localization"), ("_vertical", "vertical")):
        wanted = etmtool.sweep(dump, over=over, **tapers).summary["recommended_length"]
        assert summary[f"recommended{key}_length"] == wanted


def test_yb_and_r_alone():
    dump = {name: random_dump(obs=3, members=40)[name] for name in ("Yb", "R")}
    report = etmtool.checkup(dump)
    skipped = [check for check, status in cells(report).items() if status == "skipped"]
    assert skipped == ["filter", "spread and errors", "localization"]
    assert all("ave " in cells(report, "finding")[check] for check in skipped)
    assert report.summary["dfs"] == etmtool.dfs(dump).summary["dfs"]


def test_positions_with_no_word_on_the_taper_give_no_advice():
    assert {cells(etmtool.checkup(healthy()))[check] for check in DEPENDENT} == {"skipped"}
    assert cells(etmtool.checkup(healthy(), localize="none"))["precision"] == "ok"


def test_a_stated_setting_is_kept_even_if_it_is_wrong():
    report = etmtool.checkup(with_posterior(healthy(), TRUTH), inflation=3)
    assert (report.settings["inflation"], report.summary["filter_match"]) == (3, "no")
    assert "--inflation 1.2 does" in cells(report, "finding")["filter"]
    assert cells(report)["filter"] == "attention"
    assert all("filter's settings" in cells(report, "finding")[check] for check in DEPENDENT)
    assert np.isnan([report.summary["members_needed"], report.summary["recommended_length"]]).all()
    assert "may not be your filter's" in report.findings[1]


def test_a_diverged_filter_gets_no_advice_on_size_or_length():
    dump = healthy()
    dump["y"] = dump["y"] + 9 * (dump["y"] - dump["Yb"].mean(axis=1))
    found = cells(etmtool.checkup(dump, **TRUTH.options()))
    wanted = ["attention", "skipped", "skipped"]
    assert [found[check] for check in ("spread and errors", *DEPENDENT[:2])] == wanted


def test_a_rotating_filter_s_own_t_is_not_guessed():
    options = {"localize": "gc-support:5000km", "filter_variant": "rotated-mean-preserving"}
    report = etmtool.checkup(healthy(members=20), **options)
    assert cells(report)["transform"] == "skipped"
    assert np.isnan(report.summary["filter_dpp_ratio"])
    assert "symmetric T" in report.findings[1]


def test_one_precise_observation_outside_the_sample_is_not_missed():
    dump, options = sphere_dump(obs=300), {"localize": "gc-support:900km", "sample": 3}
    assert etmtool.checkup(dump, **options).summary["float32_safe"] is True
    dump["R"][123] = 1e-9
    report = etmtool.checkup(dump, **options)
    assert report.summary["cond_analysis"] < 1e3
    assert (report.summary["float32_safe"], cells(report)["precision"]) == (False, "attention")


def test_no_usable_observation():
    report = etmtool.checkup(random_dump() | {"obs_qc": np.ones(12, int)})
    assert list(cells(report).values()) == ["attention", *["skipped"] * 6]


def test_csv_and_hdf5(run, tiny, tmp_path):
    (row,) = csv.DictReader(io.StringIO(run("checkup", tiny, "--format", "csv").stdout))
    run("checkup", tiny, "-o", tmp_path / "report.h5")
    with h5py.File(tmp_path / "report.h5") as file:
        assert file["summary/dfs"][()] == float(row["dfs"]) == etmtool.dfs(tiny).summary["dfs"]
        assert list(file["checks/status"].asstr()).count("attention") == int(row["attention"])


def saved_run(folder, change=lambda dump, settings: (dump, settings)):
    """Six cycles, of which the last is changed."""
    paths = []
    for cycle in range(6):
        pair = healthy(cycle, obs=150), TRUTH
        dump = with_posterior(*(change(*pair) if cycle == 5 else pair))
        paths.append(save(folder / f"cycle{cycle}.h5", dump))
    return paths


@pytest.mark.slow
def test_a_run_pools_as_the_commands_do_and_goes_on_after_a_broken_cycle(run, run_json, tmp_path):
    paths = saved_run(tmp_path)
    paths[0].write_bytes(b"cut short")
    report = run_json("checkup", *paths, "--table", "checks", "--table", "changes", status=1)
    summary = report["summary"]
    assert (summary["cycles"], summary["cycles_unread"], report["tables"]["changes"]) == (5, 1, [])
    assert "cycle0.h5" in cells(report, "finding")["input"]
    options = [*paths[1:], *summary["options"].split(), "--pool"]
    for command, key in (("innovations", "consistency_weighted"), ("dfs", "dfs")):
        assert summary[key] == pytest.approx(run_json(command, *options)["summary"][key])
    swept = run_json("sweep", *options, "--over", "localization")["summary"]
    assert summary["recommended_length"] == swept["recommended_length"]


def noisier(dump, settings):
    mean = dump["Yb"].mean(axis=1)
    return dump | {"y": mean + 2.4 * (dump["y"] - mean)}, settings


def retuned(dump, settings):
    return dump, replace(settings, taper=("gc-support", 2000))


def nudged(dump, settings):
    return dump, replace(settings, inflation=1.21)


def checkups(sources):
    reports = []
    for source in sources:
        reports.append(etmtool.checkup(source, after=reports[-1] if reports else None))
    return etmtool.pool(reports), reports[-1]


@pytest.mark.slow
def test_an_exact_match_that_becomes_close_is_no_fault(tmp_path):
    pooled, _ = checkups(saved_run(tmp_path, nudged)[4:])
    assert (pooled.summary["filter_match"], cells(pooled)["filter"]) == ("close", "ok")


@pytest.mark.parametrize("fault", ["no posterior", "a stale member"])
@pytest.mark.slow
def test_the_first_cycle_does_not_condemn_the_run(fault):
    first, *others = (with_posterior(healthy(seed, obs=30), TRUTH) for seed in range(3))
    first["Ya"][:, 2] = first["Yb"][:, 2]
    if fault == "no posterior":
        del first["Ya"]
    pooled, _ = checkups([first, *others])
    assert pooled.summary["dfs"] == checkups(others)[0].summary["dfs"]
    assert cells(pooled)["filter"] == ("ok" if fault == "no posterior" else "attention")
    assert cells(pooled)["transform"] != "skipped"


def test_a_half_destroyed_analysis_needs_attention():
    dump = with_analysis(gridded_globe(obs=40), TRUTH)
    assert cells(etmtool.checkup(dump, **TRUTH.options()))["filter"] == "ok"
    dump["Xa"][::2] = np.nan
    report = etmtool.checkup(dump, **TRUTH.options())
    assert cells(report, "finding")["filter"].startswith("Xa lacks values")


@pytest.mark.parametrize(("change", "check"), [(noisier, "spread and errors"), (retuned, "filter")])
@pytest.mark.slow
def test_the_cycle_where_something_changed(tmp_path, change, check):
    pooled, last = checkups(saved_run(tmp_path, change))
    assert cells(pooled)[check] == "attention"
    assert cells(pooled, "finding")[check].startswith("In cycle 6 (")
    assert pooled.tables["changes"]["dump"][0].endswith("cycle5.h5")
    assert (pooled.summary["filter_match"] == "no") == (check == "filter")
    assert cells(pooled)["transform"] != "skipped"
    # What a cycle keeps does not grow with its observations.
    for part in last.numbers.examined.parts.values():
        assert not getattr(part, "analyses", None) or not part.analyses.table


@pytest.mark.slow
def test_a_healthy_twin_run_needs_no_attention(run, tmp_path):
    scheme = ["--localize", "gc-half-width:16", "--inflation", 1.02, "--ensemble-size", 20]
    run("twin", *scheme, "--cycles", 600, "--dumps", tmp_path, "--dump-cycles", 30)
    result = run("checkup", *sorted(tmp_path.iterdir()), "--fail-if", "attention>0")
    assert (result.stdout.splitlines()[0], result.stderr) == ("Nothing needs attention.", "")


SPEEDY = "--map Xb=background.nc:T --map Xa=analysis.nc:T --map inflation=inflation.nc:T"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "words", "taper"),
    [
        ("dart/l96", "obs_seq.final --split time", "gc-support:0.4"),
        ("enkfc/tuned", "enkf.prm", "gc2-support:300km"),
        ("speedy", f"cycle.h5 {SPEEDY}", "gaussian:500km"),
    ],
)
def test_real_runs_as_they_lie(run, reference, monkeypatch, tmp_path, folder, words, taper):
    monkeypatch.chdir(reference / folder)
    assert_fits_a_screen(run("checkup", *words.split(), "-o", tmp_path / "report.h5"))
    with h5py.File(tmp_path / "report.h5") as file:
        assert taper in file["summary/options"].asstr()[()]
        assert "skipped" not in file["checks/status"].asstr()[()]


def test_the_gate_trips_on_a_fault_and_not_on_advice(spawn, run, tmp_path):
    dump = random_dump(obs=40, members=10)
    paths = [save(tmp_path / "small.h5", dump)]
    dump["Yb"][:, 4] = dump["Yb"][:, 1]
    dump["R"][0] = 1e-9
    paths.append(save(tmp_path / "twice.h5", dump))
    gates = [spawn("checkup", path, "--fail-if", "faults>0") for path in paths]
    screens = [gate.communicate(timeout=60)[0].decode() for gate in gates]
    assert [gate.returncode for gate in gates] == [0, 3]
    words = re.findall(r"^(fault|advice|ok|skipped) ", screens[1], re.M)
    assert words[:2] == ["fault", "advice"]
    (row,) = csv.DictReader(io.StringIO(run("checkup", paths[1], "--format", "csv").stdout))
    assert list(row)[-4:] == ["faults", "advice", "cond_transform", "time"]
    assert int(row["attention"]) == int(row["faults"]) + int(row["advice"])
