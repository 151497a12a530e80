"""The checkup and the sweeps under tapers by type, and settings that only a file can give."""

import shlex

import numpy as np
import pytest
from checkups import healthy, verdict
from plain_filter import Settings, with_posterior

import etmtool
from etmtool import UsageError
from etmtool.checks import filter, localization
from etmtool.diagnostics.checkup.changes import keyword_of
from etmtool.diagnostics.checkup.sentences import clause
from etmtool.diagnostics.innovations.trace import Obstacle
from etmtool.report.severity import Severity
from etmtool.scheme.scheme import SCHEME_NAMES, Scheme

OWN = "wind=gaussian:900km"


def cycle(seed=0, **attributes):
    rng = np.random.default_rng(seed)
    states, errors = rng.normal(size=(30, 9)), rng.uniform(1.5, 3, 30)
    dump = {"Yb": states[:, 1:], "R": errors, "obs_type": np.array(["wind", "ps"] * 15)}
    dump |= {"obs_lat": np.linspace(-40, 40, 30), "obs_lon": np.zeros(30)}
    return dump | {"y": states[:, 0] + np.sqrt(errors) * rng.normal(size=30)} | attributes


@pytest.mark.parametrize(
    ("given", "tried"),
    [("gaussian:300km", "gaussian:600km"), ("soar:300km,900km", "soar:600km,1800km")],
)
def test_a_sweep_varies_the_general_taper_alone_and_says_so(given, tried):
    report = etmtool.sweep(cycle(), over="localization", values=[600, 100], localize=[given, OWN])
    expected = etmtool.dfs(cycle(), localize=[tried, OWN]).summary["dfs_total"]
    assert report.tables["sweep"]["dfs_total"][0] == pytest.approx(expected)
    assert report.numbers.has_fixed_tapers
    plain = etmtool.sweep(cycle(), over="localization", values=[600], localize=[given, "q=none"])
    assert not plain.numbers.has_fixed_tapers


def test_a_length_that_no_type_takes_is_not_judged():
    with pytest.raises(UsageError, match="changes nothing"):
        etmtool.sweep(cycle(), over="localization", localize=[OWN])
    numbers = etmtool.checkup(cycle(), localize=[OWN]).numbers
    assert verdict(numbers, localization).severity is Severity.SKIPPED


def test_the_options_of_a_checkup_give_the_same_analyses():
    first = etmtool.checkup(cycle(), localize=["gaussian:300km", OWN]).summary
    words = shlex.split(first["options"])
    assert set(words[::2]) == {"--localize"}
    assert etmtool.dfs(cycle(), localize=words[1::2]).summary["dfs"] == first["dfs"]


def test_no_step_is_advised_beside_a_relaxation_by_latitude():
    report = etmtool.innovations(cycle(rtps_by_latitude="0.6,0.7,0.9"), localize="gaussian:300km")
    assert report.numbers.trace is Obstacle.BY_LATITUDE


def test_a_history_can_hold_every_setting():
    for name in SCHEME_NAMES:
        assert isinstance(keyword_of(Scheme(), name), str | float | int | list | None)


@pytest.mark.slow
def test_a_history_names_the_settings_that_change(tmp_path):
    def changes(seed, own=OWN, bounds="1,3"):
        dump = cycle(seed, rtps_bounds=bounds)
        report = etmtool.checkup(dump, history=tmp_path / "h", localize=["gaussian:300km", own])
        return list(map(clause, report.numbers.entry.changes))

    assert not any(changes(seed) for seed in range(9))
    assert changes(9, "wind=none", "1,2") == [
        f"the setting localize_by_type has changed from {OWN} to wind=none",
        "the setting rtps_bounds has changed from 1,3 to 1,2",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "more", "reason"),
    [
        (5000, "", filter.Reason.FITS),
        (5000, "smoothparm=35", filter.Reason.FITS),
        (3000, "", filter.Reason.SETTINGS_MISS),
        (3000, "smoothparm=35", filter.Reason.NOT_MODELLED),
    ],
)
def test_another_runs_configuration_is_a_fault_if_it_is_modelled(tmp_path, length, more, reason):
    truth = Settings(("gc-support", 5000), distance="chord", rtps=0.5)
    keys = [f"corrlength{band}={length}, analpertwt{band}=0.5," for band in ("nh", "tr", "sh")]
    config = tmp_path / "my enkf.nml"
    config.write_text("\n".join(["&nam_enkf letkf_flag=.true.,", *keys, more, "/", ""]))
    dump = with_posterior(healthy(obs=25), truth)
    report = etmtool.checkup(dump, config=config, localize_vertical="none")
    assert verdict(report.numbers, filter).reason is reason
    for text in (report.summary["options"], *report.tables["checks"]["command"]):
        words = shlex.split(text)
        assert words[words.index("--config") + 1] == str(config)
