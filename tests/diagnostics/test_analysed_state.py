"""Xa as evidence, its levels, and what the audit says of how well its numbers are fixed."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from audits import audited, reasons
from foreign_files import netcdf
from plain_filter import Settings, analyse, gridded_globe, with_analysis, with_posterior
from synthetic import save

import etmtool
from etmtool.diagnostics.audit.causes import Fault
from etmtool.diagnostics.audit.doubts import Doubt, Oddity

TRUTH = Settings(("gc-support", 5000), inflation=1.1, rtps=0.8)
DUMP = with_analysis(gridded_globe(obs=40), TRUTH)
OBSERVED = {name: values for name, values in DUMP.items() if len(values) == 40}
SPEEDY = {"Xb": "background.nc:T", "inflation": "inflation.nc:T"}


def ranges(report):
    table = report.tables["settings"]
    return dict(zip(table["setting"], zip(table["low"], table["high"], strict=True), strict=True))


def test_xa_is_preferred_as_members_or_as_perturbations():
    update = analyse(DUMP, TRUTH)[0] - DUMP["Yb"]
    misleading = DUMP | {"Ya": DUMP["Yb"] + update * np.resize([0.6, 1.3], (40, 1))}
    assert etmtool.dfs(misleading, **TRUTH.options()).summary["filter_match"] == "exact"
    centred = DUMP["Xa"] - DUMP["Xa"].mean(axis=1, keepdims=True)
    report = etmtool.audit(misleading | {"Xa": centred})
    assert (report.summary["grade"], report.summary["evidence"]) == ("exact", "Xa")
    assert "The mean is not checked" in " ".join(report.notes)
    wrong = etmtool.dfs(DUMP, **replace(TRUTH, rtps=0).options())
    assert "do not reproduce the dump's Xa" in wrong.warnings[0]


@pytest.mark.parametrize(
    "changes", [{"Xa": DUMP["Xa"][1:]}, {"Xa": DUMP["Xa"][:, 1:]}, {"Xb": None}]
)
def test_an_xa_that_does_not_fit_xb_is_set_aside(changes):
    report = etmtool.dfs(with_posterior(DUMP, TRUTH) | changes, **TRUTH.options())
    assert report.warnings[0].startswith("Xa is set aside")
    assert report.summary["filter_match"] == "exact"


def test_t_leads_and_ya_shows_what_came_after_it():
    made = etmtool.transform(OBSERVED, at="obs", save_matrices=True, **TRUTH.options()).arrays
    dump = with_posterior(OBSERVED, TRUTH) | {"T": made["symmetric/T"]}
    found = etmtool.audit(dump).summary
    assert (found["evidence"], found["rtps"], found["undetermined"]) == ("T", 0.8, "")
    assert (
        etmtool.audit(dump | {"Ya": None}).summary["undetermined"]
        == "rtpp,rtps,posterior_inflation"
    )
    assert etmtool.dfs(dump, **replace(TRUTH, rtps=0).options()).summary["filter_match"] == "no"
    blurred = dump["Yb"] + (dump["Ya"] - dump["Yb"]) * np.resize([0.6, 1.3], (40, 1))
    assert etmtool.dfs(dump | {"Ya": blurred}, **TRUTH.options()).summary["filter_match"] == "exact"


def test_rows_that_are_lost_or_left_alone_are_warned_of_and_ya_may_overrule():
    is_odd = (np.arange(45) % 2 == 1)[:, None]
    for other, words in ((np.nan, "Xa lacks values"), (DUMP["Xb"], "did not analyse about 49%")):
        broken = DUMP | {"Xa": np.where(is_odd, other, DUMP["Xa"])}
        for command in (etmtool.dfs, etmtool.audit):
            assert words in command(broken, **TRUTH.options()).warnings[0]
    sparse = replace(TRUTH, taper=("gc-support", 900), inflation=1)
    assert etmtool.dfs(with_analysis(DUMP, sparse), **sparse.options()).warnings == []
    whole = with_posterior(DUMP, TRUTH)
    whole["Xa"] = DUMP["Xa"] - DUMP["Xa"].mean(axis=1, keepdims=True)
    whole["Ya"] += 2 * (DUMP["Yb"] - whole["Ya"]).mean(axis=1, keepdims=True)
    assert etmtool.dfs(whole, **TRUTH.options()).summary["filter_match"] == "no"


def on_levels(folder, formula, by_member):
    """A model's files with T on three levels, and the pressures that its members' mean ps gives."""
    rng, k = np.random.default_rng(3), 8
    lat, lon, b = np.array([-10.0, 30]), np.array([-20.0, 0, 25]), np.array([0.9, 0.5, 0.1])
    ps, values = rng.normal(950, 15, (k, 2, 3)), rng.normal(270, 1, (k, 3, 2, 3))
    name = "hybrid_sigma_pressure" if formula != "sigma" else "sigma"
    terms = {"sigma": "sigma: lev ptop: p0", "a": "a: a b: b p0: p0", "ap": "ap: ap b: b"}[formula]
    level = {"standard_name": f"atmosphere_{name}_coordinate", "formula_terms": f"{terms} ps: ps"}
    shared = {"lat": (["lat"], lat), "lon": (["lon"], lon), "lev": (["lev"], b, level)}
    shared |= {"b": (["lev"], b), "a": (["lev"], 1 - b), "p0": ([], 5000.0, {"units": "Pa"})}
    shared["ap"] = (["lev"], 50 * (1 - b), {"units": "hPa"})
    for i, members in enumerate(range(k) if by_member else [np.s_[:]]):
        axes = ["member", "lat", "lon"][by_member:]
        own = {"ps": (axes, ps[members], {"units": "hPa"})}
        own["T"] = ([*axes[:-2], "lev", "lat", "lon"], values[members])
        netcdf(folder / f"mem{i + 1}.nc", **shared, **own)
    surface = 100 * ps.mean(axis=0)
    return np.append(5000 + b[:, None, None] * (surface - 5000), surface)


@pytest.mark.parametrize(("formula", "by_member"), [("sigma", False), ("a", True), ("ap", False)])
def test_sigma_and_hybrid_levels_get_their_pressures(tmp_path, formula, by_member):
    wanted = on_levels(tmp_path, formula, by_member)
    tapers = {"localize": "gc-support:5000km", "localize_vertical": "gaussian:0.3lnp"}
    report = etmtool.dpp_report(OBSERVED, map={"Xb": f"{tmp_path}/mem*.nc:T,ps"}, **tapers)
    assert report.tables["analyses"]["pressure"] == pytest.approx(wanted, 1e-12)


def two_variables(folder, analysis):
    """The state's first 30 rows as A and the others as B, with a file for each member."""
    places = {"lat": DUMP["state_lat"], "lon": DUMP["state_lon"]}
    for stem, members in (("b", DUMP["Xb"]), ("a", analysis)):
        for i, member in enumerate(members.T):
            variables = {}
            for name, rows in (("A", np.s_[:30]), ("B", np.s_[30:])):
                named = {"coordinates": f"lat{name} lon{name}"}
                variables[name] = ([f"n{name}"], member[rows], named)
                for axis, units in (("lat", "degrees_north"), ("lon", "degrees_east")):
                    variables[axis + name] = ([f"n{name}"], places[axis][rows], {"units": units})
            netcdf(folder / f"{stem}{i + 1}.nc", **variables)
    return {"Xb": f"{folder}/b*.nc:A,B", "Xa": f"{folder}/a*.nc:A,B"}


@pytest.mark.parametrize(
    ("of_b", "grade", "oddity"),
    [
        (DUMP["Xb"], "exact", Oddity.VARIABLE_NOT_UPDATED),
        pytest.param(
            analyse(DUMP, replace(TRUTH, taper=("gc-support", 2500)), of="state")[0],
            *("no", Oddity.PART_FITS_WORSE),
        ),
    ],
)
def test_a_variable_that_is_treated_otherwise_is_named_and_drags_nothing(
    tmp_path, of_b, grade, oddity
):
    noise = 1e-7 * np.random.default_rng(0).normal(size=(45, 8)) * DUMP["Xb"].std(axis=1)[:, None]
    files = two_variables(tmp_path, np.vstack([(DUMP["Xa"] + noise)[:30], of_b[30:]]))
    numbers = audited(OBSERVED, map=files)
    assert numbers.scheme.as_options() == "--localize gc-support:5000km --inflation 1.1 --rtps 0.8"
    assert numbers.grade == grade
    assert Doubt(oddity, ("B",)) in numbers.doubts
    swapped = etmtool.dfs(OBSERVED, map=files | {"Xa": files["Xa"].replace("A,B", "B,A")})
    assert swapped.warnings[0].startswith("Xa is set aside")


def test_a_variable_that_is_left_alone_only_in_part_counts_as_updated(tmp_path):
    files = two_variables(tmp_path, np.vstack([DUMP["Xa"][:40], DUMP["Xb"][40:]]))
    numbers = audited(OBSERVED, map=files, **TRUTH.options())
    assert numbers.doubts == ()
    assert numbers.unchanged_share == pytest.approx((0 + 5 / 15) / 2)


@pytest.mark.slow
def test_the_ranges_hold_the_truth_and_widen_with_the_noise():
    noise = np.random.default_rng(0).normal(size=DUMP["Xa"].shape) * DUMP["Xb"].std(1)[:, None]
    found = [
        ranges(etmtool.audit(DUMP | {"Xa": DUMP["Xa"] + size * noise})) for size in (1e-3, 1e-2)
    ]
    for name, truth in (("length", 5000), ("inflation", 1.1), ("rtps", 0.8), ("rtpp", 0)):
        assert all(each[name][0] <= truth <= each[name][1] for each in found), name
        assert 3 < np.ptp(found[1][name]) / np.ptp(found[0][name]) < 30, name


def test_a_length_that_no_pair_of_observations_tests_is_undetermined():
    apart = {n: OBSERVED[n] for n in ("Yb", "R", "y")} | {"obs_coords": 10.0 * np.arange(40)}
    report = etmtool.audit(with_posterior(apart, Settings(("gc-support", 4))))
    assert (report.summary["grade"], report.summary["undetermined"]) == ("exact", "length")
    assert ranges(report)["length"] == pytest.approx((0, 10), abs=1.5)
    together = with_posterior(apart | {"obs_coords": np.zeros(40)}, Settings())
    assert etmtool.audit(together).summary["undetermined"] == "length"


def test_a_model_whose_mean_misses_is_not_close():
    """The innovations are small, so the members' update hides that of their mean."""
    mean = OBSERVED["Yb"].mean(axis=1)
    calm = with_posterior(OBSERVED | {"y": mean + (OBSERVED["y"] - mean) / 100}, TRUTH)
    found = etmtool.dfs(calm | {"y": 2 * calm["y"] - mean}, **TRUTH.options()).summary
    assert (found["filter_misfit"] < 0.1, found["filter_match"]) == (True, "no")


@pytest.mark.slow
def test_a_file_that_was_written_transposed_is_not_close():
    plain = with_posterior({n: OBSERVED[n][::3] for n in ("Yb", "R", "y")}, Settings())
    turned = {name: plain[name].T.reshape(plain[name].shape) for name in ("Yb", "Ya")}
    assert etmtool.audit(plain | turned).summary["grade"] == "no"


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.3, 0.5])
def test_added_noise_does_not_pass_for_perturbed_observations(size):
    dump = with_posterior(gridded_globe(obs=48, members=16), replace(TRUTH, rtps=0))
    noise = np.random.default_rng(0).normal(size=(48, 16)) * dump["Yb"].std(axis=1)[:, None]
    found = etmtool.audit(dump | {"Ya": dump["Ya"] + size * noise}).summary
    assert found["variant"] != "perturbed"


def test_a_stochastic_filter_matches_under_its_own_settings_alone(run, tmp_path):
    truth = Settings(("gc-support", 5000), inflation=1.1, filter_variant="perturbed")
    dump = with_posterior(gridded_globe(obs=60, members=30), truth)
    report = etmtool.dfs(dump, **truth.options())
    assert (report.summary["filter_match"], report.warnings) == ("close", [])
    for wrong in ({"taper": None}, {"rtps": 0.9}, {"filter_variant": "symmetric"}):
        assert (
            etmtool.dfs(dump, **replace(truth, **wrong).options()).summary["filter_match"] == "no"
        )
    square_root = with_posterior(dump, replace(truth, filter_variant="symmetric"))
    assert etmtool.dfs(square_root, **truth.options()).summary["filter_match"] == "no"
    path = save(tmp_path / "a.h5", dump | {"filter_variant": "perturbed"})
    for command in ("transform", "dpp-report", "sweep --over inflation"):
        assert "perturbed filter" in " ".join(run(*command.split(), path).stdout.split())


@pytest.mark.slow
def test_speedy_s_tapers_are_found_in_its_state_and_not_in_its_ya(reference, monkeypatch):
    monkeypatch.chdir(reference / "speedy")
    report = etmtool.audit("cycle.h5", map=SPEEDY | {"Xa": "analysis.nc:T"})
    assert (
        report.summary["options"] == "--localize gaussian:500km --localize-vertical gaussian:0.1lnp"
    )
    assert "the lowest level" in report.findings[1]
    numbers = audited("cycle.h5", map=SPEEDY)
    assert (numbers.grade, numbers.scheme.rtps) == ("no", 0)
    assert reasons(numbers)[0] is Fault.INTERPOLATION


@pytest.mark.slow
def test_speedy_s_analysis_is_reproduced_above_its_lowest_level(reference, monkeypatch):
    monkeypatch.chdir(reference / "speedy")
    tapers = {"localize": "gaussian:500km", "localize_vertical": "gaussian:0.1lnp"}
    made = etmtool.transform("cycle.h5", map=SPEEDY, **tapers).arrays
    with h5py.File("background.nc") as old, h5py.File("analysis.nc") as new:
        updates = new["T"][()] - old["T"][()], made["xa_mean"] + made["symmetric/Xa"] - new["T"][()]
    update, error = (np.sqrt((each.astype(float) ** 2).sum(axis=(0, 2, 3))) for each in updates)
    assert (error / update)[1:].max() < 1.5e-3
    assert (error / update)[0] == pytest.approx(0.07, abs=0.03)
    table = etmtool.innovations("cycle.h5").tables["types"]
    found = dict(zip(table["type"], table["omb_rms"], strict=True))
    assert [found[name] for name in ("U", "T", "PS")] == pytest.approx([1.376, 1.106, 136.3], 1e-3)
