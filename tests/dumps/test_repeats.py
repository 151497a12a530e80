"""Observations of one file that repeat others, and modulated members of another spread."""

import numpy as np
import pytest
from ring import healthy

import etmtool
from etmtool.notices import Kind


def with_repeats(count, obs=300):
    """The values are rounded, so most are shared. The first `count` rows come again at the end."""
    rng = np.random.default_rng(1)
    dump = healthy(0, obs=obs)
    dump |= {"y": dump["y"].round(), "obs_type": np.arange(obs) % 2, "obs_time": np.zeros(obs)}
    dump |= {"obs_lat": rng.uniform(-60, 60, obs), "obs_lon": rng.uniform(0, 350, obs)}
    dump["obs_pressure"] = rng.uniform(2e4, 9e4, obs)
    return {name: np.concatenate([values, values[:count]]) for name, values in dump.items()}


def repeats(dump):
    notices = etmtool.inspect(dump).notices
    return [each for each in notices if each.kind is Kind.REPEATED_OBSERVATIONS]


@pytest.mark.parametrize("names", [None, ("Yb", "R", "y")])
def test_repeats_are_counted_and_used(names):
    dump = with_repeats(7)
    dump["obs_lat"][300:] = dump["obs_lat"][300:].round(2)
    dump["Yb"][300:] = dump["Yb"][300:].round(3)
    dump = {name: dump[name] for name in names or dump}
    (warning,) = repeats(dump)
    assert warning.startswith("7 observation(s) repeat others, as index 300 does 0")
    assert etmtool.dfs(dump).observations["used"] == 307


def test_a_file_that_was_written_twice_is_estimated():
    assert repeats(with_repeats(3000, obs=3000))[0].startswith("about 3,000 ")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("obs_type", 2),
        ("obs_time", 1),
        ("obs_lon", 0.05),
        ("obs_pressure", 100),
        ("y", 1e-3),
        ("Yb", np.resize([0.1, -0.1], 20)),
    ],
)
def test_a_row_that_differs_in_one_thing_is_no_repeat(name, change):
    dump = with_repeats(7)
    dump[name][300:] += change
    assert repeats(dump) == []


def test_dry_gauges_and_rejected_copies_are_no_repeats():
    dump = with_repeats(7) | {"obs_qc": 1 * (np.arange(307) >= 300)}
    dump["Yb"][100:200] = 0
    dump["y"][100:200] = np.resize([0, 0.1], 100)
    assert repeats({name: dump[name] for name in ("Yb", "R", "y", "obs_qc")}) == []


@pytest.mark.parametrize("factor", [0.25, 0.5, 2, 4])
def test_a_type_whose_modulated_members_have_another_spread_is_named(factor):
    dump = healthy(0, members=8) | {"obs_type": np.repeat(["wind", "humidity"], 50)}
    perturbations = dump["Yb"] - dump["Yb"].mean(axis=1, keepdims=True)
    angles = np.linspace(0, 1.5, 100)[:, None]
    modulated = np.hstack([perturbations * np.cos(angles), perturbations * np.sin(angles)])
    modulated[50:] *= factor
    said = " ".join(etmtool.dfs(dump | {"Yb_mod": modulated}, modulated=True).warnings)
    assert (f"is {factor} for humidity;" in said, "wind" in said) == (factor in (0.25, 4), False)
