"""Every setting of the scheme against a plain filter, as an option and as an attribute."""

import shlex

import h5py
import numpy as np
import pytest
from hypothesis import given
from plain_filter import (
    Settings,
    analyse,
    observed_globe,
    random_filter,
    random_settings,
    with_random_local,
)
from shortcuts import by_obs, near
from synthetic import save, seeds

import etmtool
from etmtool import InputError, UsageError
from etmtool.dumps.table import ATTRIBUTES
from etmtool.scheme.settings import OPTION_NAMES, SchemeOptions

GLOBE = observed_globe()
FLAGS = shlex.split(
    "--localize gc-support:4000km --localize-vertical gc-support:600hPa --combine radial "
    "--distance chord --length-factor T=1.5 --max-obs 4 --select dfs --r-factor 2 --r-factor Q=3 "
    "--inflation 1.1 --rtpp 0.3 --rtps 0.6 --relax-to background --posterior-inflation 1.2 "
    "--cap-inflation --filter-variant rank-corrected --span-fraction 0.5 --taper-on weights"
)


@given(seeds)
def test_the_analysis_is_that_of_a_plain_filter(seed):
    dump, settings = observed_globe(seed, obs=30), random_settings(seed)
    members, sensitivities = analyse(dump, settings)
    variant, errors = settings.filter_variant, np.sqrt(dump["R"])[:, None]
    made = etmtool.transform(dump, variant=variant, **settings.options()).arrays
    found = made["xa_mean"][:, None] + made[f"{variant}/Xa"]
    assert (found - members) / errors == pytest.approx(0, abs=1e-8)
    assert by_obs(dump, "dfs_self", **settings.options()) == pytest.approx(sensitivities)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["letkf", "serial"])
@given(seed=seeds)
def test_so_is_one_that_localizes_by_type_by_latitude_and_by_selection(kind, seed):
    settings = with_random_local(random_filter(seed, kind), seed)
    dump = observed_globe(seed, obs=21) | settings.local.attributes()
    variant = "serial" if kind == "serial" else settings.filter_variant
    made = etmtool.transform(dump, variant=variant, **settings.options()).arrays
    found = made["xa_mean"][:, None] + made[f"{variant}/Xa"]
    errors = np.sqrt(dump["R"])[:, None]
    assert (found - analyse(dump, settings)[0]) / errors == pytest.approx(0, abs=1e-8)


def test_options_attributes_and_the_scheme_have_the_same_names():
    assert set(OPTION_NAMES) == SchemeOptions.__optional_keys__ < set(ATTRIBUTES)


def test_convert_stores_the_scheme_and_an_option_wins_over_it(run, run_json, tmp_path):
    plain, described = save(tmp_path / "plain.h5", GLOBE), tmp_path / "described.h5"
    run("convert", plain, "-o", described, *FLAGS)
    with h5py.File(described) as file:
        assert set(OPTION_NAMES) <= file.attrs.keys()
    by_option, by_attribute = run_json("dfs", plain, *FLAGS), run_json("dfs", described)
    assert by_attribute | {"source": str(plain)} == by_option
    settings = run_json("dfs", described, "--rtps", 0, "--no-cap-inflation")["settings"]
    assert (settings["rtps"], settings["cap_inflation"], settings["rtpp"]) == (0, False, 0.3)
    assert run_json("dfs", described, "--localize", "none")["settings"]["at"] == "global"


@pytest.mark.parametrize(
    "command", ["transform", "dpp-report", "conditioning", "sweep --over thinning", "inspect"]
)
def test_every_command_takes_the_whole_scheme(run_json, tmp_path, command):
    settings = run_json(*command.split(), save(tmp_path / "a.h5", GLOBE), *FLAGS)["settings"]
    assert (settings["r_factor"], settings["localize_vertical"]) == ("2 Q=3", "gc-support:600hPa")


@pytest.mark.parametrize("factors", [["2", "Q=1.5", "Q,T=2"], {"*": 2, "Q": 3, "T": 2}])
def test_factors_on_r_multiply(factors):
    scaled = GLOBE["R"] * np.resize([4, 6, 2], len(GLOBE["R"]))
    expected = etmtool.dfs(GLOBE | {"R": scaled}).summary
    assert etmtool.dfs(GLOBE, r_factor=factors).summary == near(expected)
    assert etmtool.dfs(GLOBE | {"r_factor": ["2", "Q=3", "T=2"]}).summary == near(expected)


def test_a_factor_may_name_a_type_that_is_left_out():
    expected = etmtool.dfs(GLOBE, types="T").summary
    assert etmtool.dfs(GLOBE, types="T", r_factor="Q=5").summary == expected


@pytest.mark.parametrize(
    ("options", "option"),
    [
        ({"r_factor": -2}, "--r-factor"),
        ({"r_factor": "T=0"}, "--r-factor"),
        ({"r_factor": "T=2,Q=3"}, "--r-factor"),
        ({"r_factor": "WIND=2"}, "--r-factor: no type WIND"),
        ({"rtpp": 1.1}, "--rtpp"),
        ({"rtps": -0.1}, "--rtps"),
        ({"posterior_inflation": float("nan")}, "--posterior-inflation"),
        ({"relax_to": "prior"}, "--relax-to"),
        ({"distance": "straight"}, "--distance"),
        ({"filter_variant": "stored"}, "--filter-variant"),
        ({"filter_variant": "rank-corrected"}, "--span-fraction"),
        (
            Settings(("gaussian", 900), ("boxcar", 1, "lnp"), combine="radial").options(),
            "--combine radial",
        ),
    ],
)
def test_an_impossible_setting_names_its_option(options, option):
    with pytest.raises(UsageError, match=option):
        etmtool.dfs(GLOBE, **options)


def test_an_impossible_attribute_is_refused_unless_it_may_mean_something_else():
    with pytest.raises(InputError, match=r"attribute rtps.*override it with --rtps"):
        etmtool.dfs(GLOBE | {"rtps": 7})
    assert etmtool.dfs(GLOBE | {"rtps": 7}, rtps=0.5).settings["rtps"] == 0.5
    assert "distance is ignored" in etmtool.dfs(GLOBE | {"distance": "in km"}).warnings[0]
