"""Times as models and instruments write them."""

import numpy as np
import pytest
from dart_files import records_of, write_text
from foreign_files import netcdf
from shortcuts import figures, near
from synthetic import random_dump, save

import etmtool
from etmtool import InputError
from etmtool.dumps.datasets.calendars import moment

WHOLE = random_dump(obs=12, members=4)
DUMP = {name: WHOLE[name] for name in ("Yb", "R", "y")}
LATER = {name: values[6:] for name, values in DUMP.items()}
HOURS = np.repeat([0.0, 24], 6)
STATES = np.random.default_rng(0).normal(3, 1, (3, 4, 5))


def timed(path, units):
    return save(path, DUMP | {"obs_time": HOURS}, obs_time={"units": units})


@pytest.mark.parametrize(
    "origin",
    [
        "2026-01-01 00:00:00 GMT",
        "2026-01-01 gmt",
        "2026-1-1 0:00:00 0:00",
        "2026-01-01 00:00:00.0 00:00",
        "2026-01-01 0:00",
        "2026-01-01T02:00:00 UTC+02:00",
        "2025-12-31 18:00:00 -6:00",
    ],
)
def test_a_time_zone_is_read(tmp_path, origin):
    path = timed(tmp_path / "a.h5", f"hours since {origin}")
    assert figures(path, time="2026010200") == near(figures(LATER))


@pytest.mark.parametrize("zone", ["EST", "6:00", "0:30", "+01:00 0:00"])
def test_a_zone_that_could_shift_the_time_is_not_passed_over(zone):
    assert moment(f"2026-01-01 00:00:00 {zone}") is None


def test_times_that_cannot_be_read_are_warned_of(tmp_path):
    path = timed(tmp_path / "a.h5", "hours after launch")
    (warning,) = etmtool.dfs(path).warnings
    assert "units 'hours after launch'; say what they are, as in --units" in warning
    assert figures(path, units="obs_time=hours", time="24h") == near(figures(LATER))
    (warning,) = etmtool.dfs(DUMP | {"obs_time": np.array(["", "1 May"] * 6)}).warnings
    assert "'1 May'" in warning
    assert etmtool.dfs(DUMP | {"obs_time": np.array(["", "NaT"] * 6)}).warnings == []


@pytest.mark.parametrize("step", [1, -1])
def test_a_merge_says_that_it_loses_times_whichever_file_is_first(tmp_path, step):
    good, bad = timed(tmp_path / "a.h5", "minutes"), timed(tmp_path / "b.h5", "ticks")
    assert etmtool.dfs([good, bad][::step]).warnings[0].startswith(f"{bad}: the times are not read")
    with pytest.raises(InputError, match="units 'ticks'"):
        etmtool.dfs([good, bad][::step], time="0")
    warnings = etmtool.dfs([good, random_dump(1, members=4)][::step]).warnings
    assert "not every file has the same obs_time" in " ".join(warnings)


@pytest.mark.parametrize(
    ("tag", "attributes", "times"),
    [
        ("loc3d", {"units": "seconds"}, 150000 * 86400 + np.array([0, 3600, 7200.0])),
        ("loc3d", {"units": "days", "calendar": "none"}, 150000 + np.arange(3) / 24),
        ("loc1d", {"units": "hours since 1601-01-01", "calendar": "gregorian"}, np.arange(3.0)),
        (
            "loc1d",
            {"units": "hours since 0000-00-00 00:00:00", "calendar": "no calendar"},
            [0, 1, 2],
        ),
    ],
)
def test_a_model_without_a_calendar_counts_from_dart_s_first_day(tmp_path, tag, attributes, times):
    place = [0.5] if tag == "loc1d" else [0.5, 0.5, 5e4, 2]
    records = records_of(DUMP, tag, [place] * 12, seconds=[0] * 6 + [3600] * 6)
    path, x = write_text(tmp_path / "seq", records), (["time", "member", "n"], STATES)
    state = netcdf(tmp_path / "x.nc", x=x, time=(["time"], times, attributes))
    options = {"map": f"Xb={state}:x", "time": "1h" if tag == "loc1d" else "2011-09-09T01"}
    wanted = etmtool.transform(LATER | {"Xb": STATES[1].T}).arrays["xa_mean"]
    assert etmtool.transform(path, **options).arrays["xa_mean"] == pytest.approx(wanted)


def test_no_other_epoch_is_taken_for_a_model_s_start(tmp_path):
    x, hours = (["time", "member", "n"], STATES), (["time"], [0, 24, 48], {"units": "hours"})
    path, state = timed(tmp_path / "a.h5", "hours since 2026-01-01"), tmp_path / "x.nc"
    with pytest.raises(InputError, match="needs one time that matches"):
        etmtool.transform(path, map=f"Xb={netcdf(state, x=x, time=hours)}:x", time="2026010200")
