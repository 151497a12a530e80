"""`--taper-on increments` in each command, against a plain EAKF and against DART."""

from dataclasses import replace

import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from plain_filter import Settings, analyse, gridded_globe, random_filter, with_posterior
from synthetic import save, seeds

import etmtool
from etmtool import UsageError
from etmtool.ensemble import increments

SERIAL = Settings(("gc-support", 6000), inflation=1.2, rtps=0.5, taper_on="increments")
DUMP = gridded_globe(obs=40, columns=4)
ENGINES = ["numpy", "compiled"]


def members_of(report):
    return report.arrays["xa_mean"][:, None] + report.arrays["serial/Xa"]


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=8)
@given(seed=seeds)
def test_the_state_and_the_dfs_are_the_plain_filter_s(engine, seed):
    truth, rng = random_filter(seed, "serial"), np.random.default_rng(seed)
    dump = gridded_globe(seed, obs=30, members=int(rng.integers(3, 20)), columns=3)
    dump |= {"obs_order": rng.permutation(30)} if seed % 2 else {}
    posterior, sensitivities = analyse(dump, truth)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ETMTOOL_ENGINE", engine)
        state = etmtool.transform(dump, **truth.options())
        report = etmtool.dfs(dump | {"Ya": posterior}, **truth.options())
    assert state.settings["engine"] == report.settings["engine"] == engine
    scale = dump["Xb"].std(axis=1, keepdims=True)
    assert np.abs((members_of(state) - analyse(dump, truth, of="state")[0]) / scale).max() < 1e-9
    table = report.tables["observations"]
    assert table["dfs_self"] == pytest.approx(sensitivities, abs=1e-11)
    assert table["dfs_stored_predicted"] == pytest.approx(table["dfs_stored"], 1e-8)
    assert report.summary["filter_match"] == "exact"


def test_the_plain_filter_s_sensitivity_is_a_finite_difference():
    nudged = DUMP | {"y": DUMP["y"] + np.sqrt(DUMP["R"]) * (np.arange(40) == 7)}
    (before, wanted), (after, _) = analyse(DUMP, SERIAL), analyse(nudged, SERIAL)
    assert (after - before)[7].mean() / np.sqrt(DUMP["R"][7]) == pytest.approx(wanted[7])


def test_t_is_measured_as_it_is_and_has_no_spectrum():
    """The plain filter's T is what it makes of the rows of the identity."""
    k, point = 8, [DUMP["state_lat"][0], DUMP["state_lon"][0]]
    rows = {"Xb": np.eye(k), "state_lat": np.full(k, point[0]), "state_lon": np.full(k, point[1])}
    members = analyse(DUMP | rows, replace(SERIAL, rtps=0), of="state")[0]
    wanted = (members - members.mean(axis=1, keepdims=True)) / np.sqrt(1.2) + 1 / k
    ratio = wanted.diagonal().mean() / np.sqrt(np.mean(wanted[~np.eye(k, dtype=bool)] ** 2))
    letkf = etmtool.transform(DUMP, points=[point], **SERIAL.options() | {"taper_on": "weights"})
    for command in (etmtool.dpp_report, etmtool.transform):
        report = command(DUMP, points=[point], **SERIAL.options())
        assert report.arrays["serial/T"][0] == pytest.approx(wanted, abs=1e-12)
        assert report.summary["dpp_ratio"] == pytest.approx(ratio)
        distance = np.linalg.norm(wanted - np.eye(k))
        assert report.summary["distance_identity"] == pytest.approx(distance)
        assert np.isnan(report.summary["cond_transform"])
        assert report.summary["cond_analysis"] == pytest.approx(letkf.summary["cond_analysis"])
        assert "an LETKF with the same taper" in " ".join(report.notes)
    assert np.isnan([report.summary[key] for key in ("valid", "all_valid", "sqrt_error")]).all()


def test_without_a_taper_it_is_the_variant_serial():
    own, plain = (
        etmtool.transform(DUMP, **o) for o in ({"taper_on": "increments"}, {"variant": "serial"})
    )
    assert own.arrays["serial/T"] == pytest.approx(plain.arrays["serial/T"], abs=1e-12)
    assert members_of(own) == pytest.approx(members_of(plain), 1e-12)
    assert own.summary["valid"]
    shuffled = DUMP | {"obs_order": np.arange(40)[::-1]}
    stored = with_posterior(shuffled, replace(SERIAL, taper=None))
    found = etmtool.dfs(stored, **replace(SERIAL, taper=None).options()).summary
    assert found["filter_misfit"] < 1e-9


def ring(count, seed=0):
    """Smooth members about a ring, observed in a random order, in two very different units."""
    rng = np.random.default_rng(seed)
    where, unit = rng.uniform(0, count, count), np.resize([1e-4, 50], count)
    waves = rng.integers(1, count // 12, (30, 12))
    phases = 2 * np.pi * (where[:, None, None] * waves / count + rng.random(waves.shape))
    members = unit[:, None] * np.cos(phases).sum(axis=1) / 4
    errors = unit * rng.uniform(0.5, 2, count)
    dump = {"Yb": members, "R": errors**2, "y": errors * rng.normal(size=count)}
    return dump | {"obs_coords": where, "period": count}


@pytest.mark.parametrize("path", ENGINES)
def test_64_probes_come_near_one_for_each_observation(path, engine, monkeypatch):
    engine(path)
    dump, options = ring(1300), {"localize": "gc-support:60", "taper_on": "increments"}
    exact = etmtool.dfs(dump, **options).tables["observations"]["dfs_self"]
    monkeypatch.setattr(increments, "EXACT_UP_TO", 100)
    probed = etmtool.dfs(dump, **options).tables["observations"]["dfs_self"]
    assert 0 < np.abs(probed - exact).max() < 0.03
    assert probed.sum() == pytest.approx(exact.sum(), rel=1e-3)


def test_a_patch_is_enough_for_the_match_and_runs_join_up():
    dump = ring(2500)
    truth = Settings(("gc-support", 12), taper_on="increments")
    state = {"Xb": dump["Yb"], "state_coords": dump["obs_coords"]}
    made = members_of(etmtool.transform(dump | state, **truth.options("")))
    assert etmtool.dfs(dump | {"Ya": made}, **truth.options("")).summary["filter_misfit"] < 3e-5
    short = etmtool.dfs(dump | {"Ya": made}, localize="gc-support:9", taper_on="increments")
    assert short.summary["filter_misfit"] > 0.01


def test_a_length_factor_belongs_to_the_observation_that_acts():
    only = DUMP | {"R": np.where(DUMP["obs_type"] == "T", DUMP["R"], 1e30)}
    stretched = etmtool.transform(only, **SERIAL.options(), length_factor=["T=0.5"])
    wanted = analyse(only, replace(SERIAL, taper=("gc-support", 3000)), of="state")[0]
    assert members_of(stretched) == pytest.approx(wanted, 1e-9)


def held_out_score(truth):
    folds, left = np.random.default_rng(0).permutation(40) % 10, np.empty(40)
    for fold in range(10):
        members = analyse(DUMP, truth, taken_errors=np.where(folds == fold, 1e40, DUMP["R"]))[0]
        left[folds == fold] = (DUMP["y"] - members.mean(axis=1))[folds == fold]
    return np.mean(left**2 / DUMP["R"])


def test_the_sweeps_withhold_a_tenth_at_a_time():
    table = etmtool.sweep(DUMP, over="localization", values=[3000], **SERIAL.options()).tables
    shorter = replace(SERIAL, taper=("gc-support", 3000))
    assert table["sweep"]["cv_score"][0] == pytest.approx(held_out_score(shorter))
    assert table["sweep"]["dfs_total"][0] == pytest.approx(analyse(DUMP, shorter)[1].sum())
    table = etmtool.sweep(DUMP, over="inflation", values=[1.5], **SERIAL.options()).tables
    inflated = replace(SERIAL, inflation=1.5)
    assert table["sweep"]["cv_score"][0] == pytest.approx(held_out_score(inflated))
    variances = analyse(DUMP, inflated)[0].var(axis=1, ddof=1) / DUMP["R"]
    assert table["sweep"]["dfs_stored_predicted"][0] == pytest.approx(variances.sum())


def test_innovations_compute_the_serial_filter_s_mean():
    stored = etmtool.innovations(with_posterior(DUMP, SERIAL), **SERIAL.options()).tables["types"]
    computed = etmtool.innovations(DUMP, **SERIAL.options()).tables["types"]
    assert computed["oma_rms"] == pytest.approx(stored["oma_rms"], 1e-9)


def test_a_twin_cycles_with_it_and_says_so_in_its_dumps(run, run_json, tmp_path):
    scheme = ("--taper-on", "increments", "--localize", "gc-support:16", "--inflation", 1.05)
    sizes = ("--cycles", 60, "--ensemble-size", 10, "--dump-cycles", 1)
    found = run_json("twin", *scheme, *sizes, "--dumps", tmp_path)["summary"]
    (path,) = tmp_path.iterdir()
    assert (found["variant"], found["diverged"]) == ("serial", False)
    with h5py.File(path) as file:
        dump = {name: file[name][()] for name in file} | {"period": 40}
    truth = Settings(("gc-support", 16), inflation=1.05, taper_on="increments")
    assert dump["Xa"] == pytest.approx(analyse(dump, truth, of="state")[0], 1e-10)
    report = run_json("dfs", path)
    assert (report["settings"]["taper_on"], report["summary"]["filter_match"]) == (
        "increments",
        "exact",
    )


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ({"R": np.diag(DUMP["R"]) + 1e-10}, {}, "a full R"),
        ({}, {"max_obs": 5}, "--max-obs"),
        ({"inflation": np.linspace(1, 2, 12)}, {"inflation": None}, "a field of inflation"),
        ({"Yb_mod": np.hstack([DUMP["Yb"]] * 2)}, {"modulated": True}, "modulated members"),
        ({}, {"filter_variant": "perturbed"}, "--filter-variant perturbed"),
        ({}, {"variant": "denkf"}, "--variant denkf"),
        ({}, {"order": "random"}, "drop --order"),
    ],
)
def test_what_is_not_modelled_is_refused(more, options, words):
    with pytest.raises(UsageError, match=words):
        etmtool.transform(DUMP | more, **SERIAL.options() | options)


def test_the_order_survives_merging_and_converting(run, tmp_path):
    rng, observed = np.random.default_rng(1), {n: v for n, v in DUMP.items() if len(v) == 40}
    order = np.concatenate([rng.permutation(25), np.arange(25, 40)])
    first = {n: v[:25] for n, v in observed.items()} | {"obs_order": 100 + order[:25]}
    second = {n: v[25:] for n, v in observed.items()}
    paths = [save(tmp_path / f"r{i}.h5", part) for i, part in enumerate((first, second))]
    run("convert", "--merge", *paths, "-o", tmp_path / "whole.h5")
    wanted = analyse(DUMP | {"obs_order": order}, SERIAL)[1].sum()
    found = etmtool.dfs(tmp_path / "whole.h5", **SERIAL.options()).summary["dfs_total"]
    assert found == pytest.approx(wanted, 1e-12)


@pytest.mark.slow
def test_dart_s_members_are_reproduced_in_all_30_cycles(reference):
    folder, total = reference / "dart/l96", 0.0
    options = {"taper_on": "increments", "localize": "gc-half-width:0.2"}
    options["map"] = {"Xb": f"{folder}/preassim.nc:state", "Xa": f"{folder}/analysis.nc:state"}
    with netCDF4.Dataset(folder / "analysis.nc") as file:
        analyses, hours = file["state"][:].data, np.rint(24 * file["time"][:]).astype(int)
    assert len(hours) == 30
    for members, hour in zip(analyses, hours, strict=True):
        cycle = {"time": f"{hour}h", **options}
        made = etmtool.transform(folder / "obs_seq.final", **cycle).arrays
        assert made["xa_mean"] + made["serial/Xa"] == pytest.approx(members, abs=1e-12, rel=0)
        total += etmtool.dfs(folder / "obs_seq.final", **cycle).summary["dfs_total"]
    assert total == pytest.approx(45.27549734, abs=1e-8)
    found = etmtool.audit(folder / "obs_seq.final", time="10h", map=options["map"]).summary
    assert (found["grade"], found["evidence"], found["length"]) == ("exact", "Xa", 0.4)
