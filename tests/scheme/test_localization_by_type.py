"""Tapers by type and by latitude, SOAR, DART's distance and the selections, in each command."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from plain_filter import Local, Settings, analyse, observed_globe, weights_at, with_posterior
from shortcuts import by_obs
from synthetic import save

import etmtool
from etmtool import InputError, UsageError
from etmtool.local import problem, tiles

BY_TYPE = Local(
    tapers={"Q": ("soar", 400), "PS": ("gc-support", 5000)},
    verticals={"PS": None},
    bands=(0.6, 1, 1.7),
    vertical_bands=(1.4, 1, 0.5),
)
SETTINGS = Settings(("gc-support", 2500), ("gaussian", 0.3, "lnp"), local=BY_TYPE)
SELECTING = replace(SETTINGS, local=replace(BY_TYPE, nearest=12, locations=(("T", "Q"), 4)))
GLOBE = observed_globe(obs=45)


def flags(settings):
    options = settings.options()
    names = ("localize", "localize_vertical")
    return [f"--{name.replace('_', '-')}={word}" for name in names for word in options[name]]


def stacked(obs):
    """T and Q share their locations, and PS is above them."""
    dump = observed_globe(obs=obs)
    for name in ("lat", "lon", "pressure", "height"):
        values = np.repeat(dump[f"obs_{name}"][::3], 3)
        values[2::3] *= 0.9 if name == "pressure" else 1
        dump[f"obs_{name}"] = dump[f"state_{name}"] = values
    return dump


@pytest.mark.parametrize(
    "settings",
    [
        SETTINGS,
        SELECTING,
        replace(SELECTING, local=replace(SELECTING.local, tapers={}, nearest=11, locations=None)),
        replace(SETTINGS, taper=("boxcar", 900), local=Local(is_approximate=True)),
        replace(SETTINGS, taper_on="increments"),
    ],
)
def test_the_smallest_tiles_lose_no_observation_on_either_path(settings, engine, monkeypatch):
    monkeypatch.setattr(problem, "PATCH", tiles.Limits(1, 1, 1))
    dump = stacked(60) | settings.local.attributes()
    counts = [np.count_nonzero(weights_at(dump, i, settings)) for i in range(60)]
    sensitivities = analyse(dump, settings)[1]
    for name in ("numpy", "compiled"):
        engine(name)
        report = etmtool.dfs(dump, at="obs", tables=["analyses"], **settings.options())
        assert report.tables["analyses"]["n_obs"].tolist() == counts
        if settings.taper_on == "weights":
            assert by_obs(dump, "dfs_self", **settings.options()) == pytest.approx(sensitivities)


def test_an_arc_that_the_tables_shorten_is_in_reach():
    # 0.1188 rad apart, which the tables make arccos(0.995) = 0.10004.
    dump = {name: GLOBE[name][:2] for name in ("Yb", "R")} | {"approximate_distance": True}
    dump |= {"obs_lat": np.degrees([-0.0099, 0.1089]), "obs_lon": np.zeros(2)}
    report = etmtool.dfs(
        dump, localize="boxcar:0.105rad", points=[(dump["obs_lat"][0], 0)], tables=["analyses"]
    )
    assert report.tables["analyses"]["n_obs"].tolist() == [2]


@pytest.mark.slow
def test_workers_give_the_same_numbers():
    dump = stacked(3000) | SELECTING.local.attributes()
    one, two = (by_obs(dump, "dfs_self", workers=n, **SELECTING.options()) for n in (1, 2))
    assert one == pytest.approx(two, rel=1e-12)


def test_a_type_may_be_the_only_one_with_a_taper():
    settings = Settings(local=Local(tapers={"Q": ("gaussian", 700)}))
    found = by_obs(GLOBE, "dfs_self", localize="Q=gaussian:700km")
    assert found == pytest.approx(analyse(GLOBE, settings)[1])


def test_convert_keeps_them_and_an_option_sets_them_aside(run, run_json, tmp_path):
    plain = save(tmp_path / "plain.h5", GLOBE | SELECTING.local.attributes())
    run("convert", plain, "-o", tmp_path / "described.h5", *flags(SELECTING))
    by_attribute = run_json("dfs", tmp_path / "described.h5")
    assert by_attribute["summary"] == run_json("dfs", plain, *flags(SELECTING))["summary"]
    assert by_attribute["settings"]["nearest_obs"] == 12
    unlocalized = run_json("dfs", tmp_path / "described.h5", "--localize", "none")
    assert unlocalized["settings"]["at"] == "global"


def test_the_audit_holds_them_and_its_options_give_them_back(run_json, tmp_path):
    dump = with_posterior(GLOBE, replace(SELECTING, rtps=0.5)) | SELECTING.local.attributes()
    path = save(tmp_path / "a.h5", dump)
    found = run_json("audit", path, *flags(SELECTING))["summary"]
    assert found["misfit"] < 1e-6
    again = run_json("dfs", path, *shlex.split(found["options"]))["settings"]
    assert again == run_json("dfs", path, *flags(SELECTING), "--rtps", 0.5)["settings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        *("checkup", "transform", "dpp-report", "conditioning", "innovations", "inspect"),
        *(f"sweep --over {over}" for over in ("localization", "vertical", "members", "thinning")),
    ],
)
def test_every_command_takes_them(run_json, tmp_path, command):
    path = save(tmp_path / "a.h5", with_posterior(GLOBE, SELECTING) | SELECTING.local.attributes())
    settings = run_json(*command.split(), path, *flags(SELECTING))["settings"]
    assert settings["localize_vertical_by_type"] == "PS=none"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"localize": "soar:300km"}, "soar:LENGTH,CUT"),
        ({"localize": "soar:300km,9deg"}, "in one unit"),
        ({"localize": "=boxcar:9km"}, "TYPE=KIND:LENGTH"),
        ({"localize": "boxcar:9km@1,0,1"}, "need values from"),
        ({"localize": "boxcar:9km@1,2"}, "SOUTH,TROPICS,NORTH"),
        ({"localize": ["boxcar:9km", "Q=boxcar:9"]}, "units of one kind"),
        ({"localize_vertical": ["boxcar:9km", "Q=boxcar:1lnp"]}, "units of one kind"),
        (
            {
                "localize": ["boxcar:9km", "Q=gaussian:9km"],
                "localize_vertical": "boxcar:1lnp",
                "combine": "radial",
            },
            "those of Q must be of one shape",
        ),
    ],
)
def test_an_impossible_taper_is_refused(options, reason):
    with pytest.raises(UsageError, match=reason):
        etmtool.dfs(GLOBE, **options)


def test_what_cannot_apply_is_said():
    with pytest.raises(UsageError, match="need a horizontal taper"):
        etmtool.dfs(GLOBE | {"nearest_obs": 5})
    with pytest.raises(UsageError, match="serial filter has no local analyses"):
        etmtool.dfs(GLOBE | {"nearest_obs": 5}, localize="boxcar:9km", taper_on="increments")
    line = {"Yb": GLOBE["Yb"], "R": GLOBE["R"], "obs_coords": np.arange(45.0)}
    with pytest.raises(InputError, match="a length by latitude"):
        etmtool.dfs(line, localize="boxcar:9@1,2,3")
    warnings = etmtool.dfs(GLOBE, localize=["boxcar:900km", "WIND=none"]).warnings
    assert any("--localize: no type WIND" in warning for warning in warnings)
