"""Whole reports from the compiled path, against those from NumPy."""

import os
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from plain_filter import Settings, observed_globe, with_posterior
from synthetic import line_dump, random_dump, seeds, sphere_dump

import etmtool
from etmtool.local.tapers import TAPERS

pytest.importorskip("numba")

# Rounding itself, and what divides by an eigenvalue that may be as small as rounding.
NOISE = ("sqrt_error", "mean_error", "error_float", "excess_", "cond_gram", "condition")


def on_both(command, dump, **options):
    reports = []
    for engine in ("numpy", "compiled"):
        with patch.dict(os.environ, ETMTOOL_ENGINE=engine):
            reports.append(command(dump, workers=1, **options))
        assert reports[-1].settings["engine"] == engine
    return reports


def assert_agree(command, dump, tolerance=1e-9, apart=(), **options):
    expected, found = on_both(command, dump, **options)
    pairs = [(found.tables[name], table) for name, table in expected.tables.items()]
    for theirs, ours in [(found.arrays, expected.arrays), *pairs]:
        for key, values in ours.items():
            if (
                values.dtype.kind in "fib"
                and key not in apart
                and not any(word in key for word in NOISE)
            ):
                np.testing.assert_allclose(theirs[key], values, tolerance, tolerance, err_msg=key)


def random_case(seed):
    """Any geometry and taper, from a reach that sees nothing to one past the antipode."""
    rng = np.random.default_rng([seed, 16])
    sizes = {
        "members": int(rng.choice([2, 3, 8, 9, 17, 50])),
        "obs": int(rng.choice([1, 9, 70, 260])),
    }
    sizes["state"], kind = int(rng.integers(1, 45)), rng.choice(list(TAPERS))
    geometry, options = rng.choice(["sphere", "sphere", "ring", "box"]), {}
    if geometry == "sphere":
        dump = sphere_dump(seed, **sizes)
        options["localize"] = f"{kind}:{rng.choice([30, 700, 2800, 9000, 21000])}km"
        options["distance"] = rng.choice(["arc", "chord"])
        if rng.random() < 0.5:
            options["localize_vertical"] = f"{kind}:{rng.choice(['0.7lnp', '300hPa', '4km'])}"
            options["combine"] = rng.choice(["product", "radial"])
            dump["obs_pressure"][::7] = dump["state_pressure"][::5] = np.nan
            options["localize"] = options["localize"] if rng.random() < 0.8 else "none"
    else:
        dump = line_dump(seed, **sizes) | {"obs_type": rng.choice(["sonde", "buoy"], sizes["obs"])}
        if geometry == "box":
            dump["obs_coords"], dump["state_coords"] = (
                rng.uniform(0, 9, (sizes[n], 4)) for n in ("obs", "state")
            )
            dump["period"] = [9, 0, 12, 0]
        options["localize"] = f"{kind}:{rng.choice([1, 3, 8])}"
    if rng.random() < 0.3:
        options["max_obs"] = int(rng.choice([1, 4, 30]))
    if rng.random() < 0.3 and options["localize"] != "none":
        options["length_factor"] = [f"{dump['obs_type'][0]}=1.7"]
    if rng.random() < 0.3:
        dump["inflation"] = rng.uniform(1, 2, sizes["state"])
    dump["R"] = dump["R"] * 10 ** rng.uniform(-1.5, 2)
    return dump, options


@given(seeds)
@settings(max_examples=24)
def test_the_paths_agree(seed):
    dump, options = random_case(seed)
    assert_agree(etmtool.dfs, dump, apart=["members_needed"], **options)
    assert_agree(
        etmtool.dfs, dump, at="state", tables=["shares"], apart=["members_needed"], **options
    )
    assert_agree(etmtool.dpp_report, dump, apart=["dpp_ratio_active"], **options)
    assert_agree(etmtool.transform, dump, save_matrices=True, rtps=0.3, **options)
    assert_agree(etmtool.transform, dump, rtpp=0.4 * (seed % 2), **options)
    others = ["denkf", "diagonal", "rank-corrected", "rotated-mean-preserving", "denkf,symmetric"]
    assert_agree(etmtool.transform, dump, variant=others[seed % 5], span_fraction=0.7, **options)


@pytest.mark.parametrize("members", [6, 40])
@pytest.mark.parametrize("variance", [1e-5, 1e-9, 1e-16])
def test_precise_observations_in_some_lanes_and_no_spread_in_others(variance, members):
    dump = random_dump(obs=330, members=members, state=11)
    dump |= {"obs_coords": np.arange(330) // 30 * 5.0, "state_coords": np.arange(11) * 5.0}
    dump["R"][[0, 100]], dump["R"][150:180], dump["Yb"][240:270] = variance, 1e18, 7.0
    dump["Yb"][300:] = dump["Yb"][300]  # repeated eigenvalues, all zero but one
    apart = ["dfs_residual", "effective_members", "dpp_ratio_active"]
    for command in (etmtool.dfs, etmtool.dpp_report, etmtool.transform):
        assert_agree(command, dump, localize="boxcar:1", apart=apart)


def test_analyses_that_tie_are_listed_in_their_own_order():
    dump = sphere_dump(obs=260, members=50, state=30)
    dump["state_pressure"][:] = 5e4
    for report in on_both(etmtool.dpp_report, dump, localize_vertical="gaussian:300hPa"):
        assert report.tables["weakest"]["analysis"].tolist() == [0, 1, 2, 3, 4]


def test_an_observation_at_the_antipode():
    dump = random_dump(state=8) | {
        "obs_lat": np.full(12, -10.0),
        "obs_lon": 200 + 1e-7 * np.arange(12),
    }
    dump |= {"state_lat": np.full(8, 10.0), "state_lon": 20 + 1e-7 * np.arange(8)}
    assert_agree(etmtool.transform, dump, 1e-12, localize="gc-support:25000km")


@pytest.mark.parametrize("over", ["localization", "members", "inflation"])
@pytest.mark.parametrize("length", [1500, 9000])
def test_sweeps(over, length):
    dump = sphere_dump(members=12)
    assert_agree(etmtool.sweep, dump, over=over, localize=f"gc-support:{length}km")


def test_conditioning_and_the_audit():
    dump = with_posterior(observed_globe(), Settings(("gc-support", 5000), inflation=1.2, rtps=0.5))
    assert_agree(etmtool.conditioning, dump, localize="gc-support:5000km")
    expected, found = on_both(etmtool.audit, dump)
    assert (found.summary["grade"], found.summary["options"]) == (
        "exact",
        expected.summary["options"],
    )


def test_lists_that_outgrow_their_room_and_rows_that_stay_where_they_lie(monkeypatch):
    monkeypatch.setattr("etmtool.compiled.neighbours._ROOM", 10)
    monkeypatch.setattr("etmtool.local.engine._MOST_COPIED_VALUES", 0)
    monkeypatch.setattr("etmtool.local.listed._ALONE_FROM_VALUES", 120)
    monkeypatch.setattr("etmtool.arrays.BLOCK_VALUES", 60)
    dump = sphere_dump(obs=600)
    dump["state_lat"], dump["state_lon"] = np.linspace(0, 9, 12), np.zeros(12)
    options = {"localize": "gc-support:2300km", "at": "state", "length_factor": ["buoy=0.8"]}
    assert_agree(etmtool.transform, dump, **options)
    assert_agree(etmtool.dfs, dump, tables=["shares"], max_obs=7, **options)


@pytest.mark.parametrize("variant", ["denkf", "rank-corrected"])
def test_an_approximation_of_low_rank_is_as_far_from_a_root(variant):
    from etmtool.compiled import low_rank

    options = {"variant": variant, "span_fraction": 0.6, "localize": "gc-support:3"}
    with patch.object(low_rank, "_measure", wraps=low_rank._measure) as kernel:
        reports = on_both(etmtool.transform, line_dump(members=14), **options)
    assert kernel.called
    expected, found = (report.tables["analyses"]["sqrt_error"] for report in reports)
    assert expected.max() > 1e-3
    np.testing.assert_allclose(found, expected, 1e-9, 1e-12)
