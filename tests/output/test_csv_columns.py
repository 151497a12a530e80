"""A CSV's columns depend on the command, its options and the datasets, and never on the values."""

import csv
import io
from functools import partial

import numpy as np
import pytest
from plain_filter import Settings, observed_globe, with_posterior
from shortcuts import pooled_with_twin
from synthetic import random_dump, save

import etmtool
from etmtool.output.tables import named_table

LOCAL = {"localize": "gc-support:6000km"}
WHOLE = with_posterior(observed_globe(obs=24), Settings(("gc-support", 6000)))
OBS, MEMBERS = WHOLE["Yb"].shape
ROWS = len(WHOLE["Xb"])
WHOLE |= {"obs_qc": np.zeros(OBS), "obs_time": np.zeros(OBS), "Xf": WHOLE["Xb"]}
WHOLE |= {"e_new": np.ones(ROWS), "e_old": np.arange(ROWS)}
WHOLE |= {f"forecast_{axis}": WHOLE[f"state_{axis}"] for axis in ("lat", "lon")}
BARE = {name: WHOLE[name] for name in ("Yb", "R", "obs_qc", "obs_lat", "obs_lon")}
ODD_VALUES = [
    {"obs_qc": np.ones(OBS)},
    {"obs_qc": np.arange(OBS)},
    {"Yb": np.ones((OBS, MEMBERS)), "Ya": np.nan * WHOLE["Ya"]},
    {"R": 1e-12 * WHOLE["R"], "obs_lat": np.zeros(OBS), "obs_lon": np.zeros(OBS)},
]
MAIN = {
    "transform": partial(etmtool.transform, variant="symmetric,denkf"),
    "dpp-report": etmtool.dpp_report,
    "dfs": partial(etmtool.dfs, by="latitude", rank=True, tables=["observations", "shares"]),
}
OTHERS = {
    "dfs on a grid": partial(etmtool.dfs, grid=60, tables=["observations"]),
    "dfs of a subset": partial(etmtool.dfs, exclude_obs=[5]),
    "conditioning": etmtool.conditioning,
    "innovations": partial(etmtool.innovations, by="latitude", tables=["observations"]),
    "pooled dfs": lambda dump, **options: pooled_with_twin(etmtool.dfs(dump, **options)),
    **{over: partial(etmtool.sweep, over=over) for over in ("members", "inflation")},
}


def assert_columns_stay(make, dump, options):
    usual = make(dump, **options)
    for values in ODD_VALUES:
        odd = make(dump | {name: values[name] for name in values.keys() & dump.keys()}, **options)
        for table in ("summary", "distribution", *usual.tables):
            assert list(named_table(odd, table)) == list(named_table(usual, table)), table


@pytest.mark.parametrize("options", [{}, LOCAL, LOCAL | {"sample": 5}], ids=str)
@pytest.mark.parametrize("dump", [WHOLE, BARE], ids=["whole", "bare"])
@pytest.mark.parametrize(
    "command", [*MAIN, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)]
)
def test_odd_values_leave_every_column_in_its_place(command, dump, options):
    assert_columns_stay((MAIN | OTHERS)[command], dump, options)


@pytest.mark.parametrize("options", [LOCAL, LOCAL | {"sample": 5}], ids=str)
@pytest.mark.parametrize(
    "make",
    [partial(etmtool.efso, tables=["observations"]), partial(etmtool.sweep, over="localization")],
)
@pytest.mark.slow
def test_so_do_they_in_commands_that_need_more(make, options):
    assert_columns_stay(make, WHOLE, options)


def test_the_row_of_an_empty_cycle_can_be_appended(run, tmp_path):
    flags = ("--format", "csv", "--localize", LOCAL["localize"], "--r-factor", "2")
    text = run("dfs", save(tmp_path / "a.h5", WHOLE), *flags).stdout
    text += run("dfs", save(tmp_path / "b.h5", WHOLE | ODD_VALUES[0]), *flags, "--no-header").stdout
    _, empty = csv.DictReader(io.StringIO(text))
    assert (empty["obs_used"], empty["dfs_stored"], empty["r_factor"]) == ("0", "", "2")
    assert empty["localize"] == LOCAL["localize"]


def test_a_setting_that_is_given_has_a_column_after_the_figures(run, tmp_path):
    path = save(tmp_path / "a.h5", random_dump() | {"obs_type": ["A B", "C"] * 6, "rtpp": 0.25})

    def row(*flags):
        return next(
            csv.DictReader(io.StringIO(run("transform", path, "--format=csv", *flags).stdout))
        )

    plain = row("--workers", 1)
    last = ["filter_match", "filter_misfit", "effective_members_sampled", "rtpp", "time"]
    assert list(plain)[-5:] == last
    given = row("--rtps", 0, "--r-factor", "A B=2", "--r-factor", "C=3", "--types", "C")
    assert list(given)[: len(plain) - 2] == list(plain)[:-2]
    added = {name: given[name] for name in given.keys() - plain.keys()}
    assert added == {"rtps": "0.0", "r_factor": "'A B=2' C=3", "types": "C"}


def test_the_settings_follow_the_steps_of_a_run(run, tmp_path):
    paths = [save(tmp_path / f"{seed}.h5", random_dump(seed)) for seed in (0, 1)]
    result = run("innovations", *paths, "--pool", "--rtps", 0.5, "--format", "csv")
    header = result.stdout.splitlines()[0].split(",")
    assert "lag_gain" in header
    assert header[-1] == "rtps"
