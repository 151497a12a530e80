"""The shortcuts for small problems give what the plain paths give."""

import json
import pickle

import h5py
import numpy as np
import pytest
from synthetic import line_dump, save

import etmtool
from etmtool.diagnostics.checkup.command import checkup_of_run, measure
from etmtool.diagnostics.innovations import analysis
from etmtool.ensemble import linalg, routes
from etmtool.local import problem, stacks
from etmtool.study.filters import serial, trials


@pytest.fixture(autouse=True)
def on_numpy(monkeypatch):
    monkeypatch.setenv("ETMTOOL_ENGINE", "numpy")


def calls_of(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


@pytest.mark.parametrize("at", ["obs", "state"])
def test_lengths_side_by_side_are_as_one_by_one(monkeypatch, at):
    dump = line_dump(obs=50, state=40)
    options = {"over": "localization", "localize": "gaussian:2", "at": at}
    calls = calls_of(monkeypatch, trials, "_side_by_side")
    together = etmtool.sweep(dump, **options).tables["sweep"]
    assert len(calls) == (1 if at == "obs" else 2)
    assert together["n_obs"][0] < dump["Yb"].shape[1] < together["n_obs"][-1]
    monkeypatch.setattr(trials, "_is_small", lambda *_: False)
    for key, values in etmtool.sweep(dump, **options).tables["sweep"].items():
        assert together[key] == pytest.approx(values, rel=1e-9, abs=1e-12), key


def test_one_solve_serves_also_where_an_analysis_leaves_out_its_centre(monkeypatch):
    dump = line_dump(obs=50, state=40)
    options = {"over": "localization", "localize": "gaussian:6", "max_obs": 12, "select": "dfs"}
    quick = etmtool.sweep(dump, at="obs", **options).tables["sweep"]
    calls = []

    def by_two_solves(batch, spectrum, _):
        calls.append(batch)
        return trials.local_figures(batch, spectrum, trials._FOR_HOLDING_OUT)

    monkeypatch.setattr(trials, "_by_one_solve", by_two_solves)
    plain = etmtool.sweep(dump, at="obs", **options).tables["sweep"]
    assert calls
    for key in ("dfs_total", "cv_score"):
        assert quick[key] == pytest.approx(plain[key], rel=1e-9)


@pytest.mark.parametrize(
    ("over", "rules"),
    [("localization", {}), ("inflation", {"skip_threshold": 0.8, "serial_denkf": True})],
)
def test_serial_folds_side_by_side_are_as_one_by_one(monkeypatch, over, rules):
    dump = line_dump() | rules | {"obs_order": np.random.default_rng(0).permutation(20)}
    options = {"over": over, "values": [1, 3], "localize": "gaussian:2", "taper_on": "increments"}
    calls = calls_of(monkeypatch, serial, "left_by_each")
    together = etmtool.sweep(dump, **options).tables["sweep"]
    monkeypatch.setattr(serial, "_MOST_OBS_AT_ONCE", 0)
    alone = etmtool.sweep(dump, **options).tables["sweep"]
    assert len(calls) == 1
    assert together["cv_score"] == pytest.approx(alone["cv_score"], rel=1e-9)


def test_routes_of_like_analyses_are_as_one_by_one(monkeypatch):
    dump, options = line_dump(obs=50, state=40), {"localize": "gaussian:2"}
    calls = calls_of(monkeypatch, routes, "_errors")
    together = etmtool.conditioning(dump, **options).tables["route_errors"]
    assert len(calls) < 20
    monkeypatch.setattr(routes, "BLOCK_VALUES", 0)
    alone = etmtool.conditioning(dump, **options).tables["route_errors"]
    assert len(calls) > 40
    assert together["error_float32"] == pytest.approx(alone["error_float32"], abs=1e-13)
    assert together["error_float64"].max() < 1e-12


def test_an_overflow_spoils_only_the_analyses_that_see_it():
    dump = line_dump(obs=50, state=40)
    dump["R"][7] = 1e-45
    table = etmtool.conditioning(dump, localize="gaussian:2").tables["route_errors"]
    is_usual = table["route"] == "symmetric"
    is_far = table["cond_analysis"][is_usual] < 1e4
    assert 0 < is_far.sum() < 40
    assert (table["error_float32"][is_usual][is_far] < 1e-4).all()
    assert np.isinf(table["error_float32"][is_usual]).any()


def test_a_run_measures_the_other_routes_in_its_worst_cycle_alone():
    dumps = [line_dump(seed) for seed in range(3)]
    dumps[1]["R"][3] = 1e-5
    cycles = [measure(dump, localize="gaussian:2", is_for_pool=True) for dump in dumps]
    assert [list(cycle.examined.conditioning.routes) for cycle in cycles] == [["symmetric"]] * 3
    (pooled,) = checkup_of_run(cycles, {}).checks[-1].parts
    alone = etmtool.conditioning(dumps[1], localize="gaussian:2", at="obs")
    assert pooled.tables["routes"]["error_float32"] == pytest.approx(
        alone.tables["routes"]["error_float32"]
    )
    for key, values in alone.tables["causes"].items():
        assert pooled.tables["causes"][key].tolist() == pytest.approx(values.tolist()), key


def test_a_cause_has_the_spread_of_its_members_before_inflation():
    dump = line_dump()
    causes = etmtool.conditioning(dump, localize="gaussian:2", inflation=1.7).tables["causes"]
    ratios = dump["Yb"].std(axis=1, ddof=1) / np.sqrt(dump["R"])
    assert causes["spread_over_error"] == pytest.approx(ratios[causes["index"]], rel=1e-12)


@pytest.mark.parametrize("variance", [1.0, 1e-9])  # the second is redone by SVD
@pytest.mark.parametrize("localize", ["gaussian:0.5", "gaussian:4"])
def test_a_checkup_s_diagnostics_share_their_decompositions(monkeypatch, variance, localize):
    dump = line_dump(obs=50) | {"obs_coords": np.linspace(0, 19, 50) ** 2 / 19}
    dump["R"][3] *= variance
    calls = calls_of(monkeypatch, linalg, "eigen")
    shared = measure(dump, localize=localize, is_for_pool=True)
    count = len(calls)
    monkeypatch.setattr(problem, "_MOST_KEPT_VALUES", 0)
    apart = measure(dump, localize=localize, is_for_pool=True)
    assert 0 < count < len(calls) - count
    np.testing.assert_equal(shared.figures, apart.figures)
    for name, part in apart.examined.parts.items():
        if name != "innovations":
            np.testing.assert_equal(
                shared.examined.parts[name].analyses.distribution, part.analyses.distribution
            )


def test_an_algebra_remembers_neither_another_array_nor_a_change_to_its_results():
    algebra, first, second = (
        linalg.RememberingAlgebra(),
        np.diag([4.0, 1])[None],
        np.diag([9.0, 2])[None],
    )
    for result in algebra.decompose(first, vectors=True):
        result[:] = 0
    values, vectors = algebra.decompose(first, vectors=True)
    assert vectors * values @ vectors.mT == pytest.approx(first)
    assert algebra.decompose(second, vectors=True)[0].tolist() == [[9, 2]]


@pytest.mark.parametrize("variance", [1.0, 1e-5, 1e-9, 1e-45])
@pytest.mark.parametrize("localize", ["gaussian:0.5", "gaussian:4", "none"])
def test_the_cycles_of_a_run_are_ranked_by_the_error_that_each_has_alone(variance, localize):
    dump = line_dump(obs=50)
    dump["R"][3] *= variance
    quick, whole = (
        measure(dump, localize=localize, is_for_pool=is_for_pool).examined.conditioning
        for is_for_pool in (True, False)
    )
    assert quick.error_float32() == pytest.approx(whole.error_float32(), rel=1e-5)


@pytest.mark.parametrize(("command", "pooling"), [("checkup", ()), ("innovations", ("--pool",))])
def test_only_a_cycle_of_a_run_leaves_a_trace(run, monkeypatch, tmp_path, command, pooling):
    paths = [save(tmp_path / f"{seed}.h5", line_dump(seed)) for seed in range(2)]
    calls = calls_of(monkeypatch, analysis, "trace_of")
    run(command, paths[0], "--localize", "gaussian:2")
    assert not calls
    run(command, *paths, *pooling, "--localize", "gaussian:2")
    assert len(calls) == 2
    getattr(etmtool, command)(paths[0], localize="gaussian:2")  # whose report may yet be pooled
    assert len(calls) == 3


def test_the_groups_of_one_file_are_a_run_as_files_are(run, tmp_path):
    run("twin", "--cycles", 60, "--dump-cycles", 30, "--lead", 0, "--dumps", tmp_path / "cycles")
    paths = sorted((tmp_path / "cycles").iterdir())
    with h5py.File(tmp_path / "groups.h5", "w") as whole:
        for path in paths:
            with h5py.File(path) as file:
                file.copy(file["/"], whole, path.stem)
    of_files, of_groups = (
        json.loads(run("checkup", *sources, "--format", "json").stdout)["summary"]
        for sources in (paths, [tmp_path / "groups.h5"])
    )
    assert of_files["lag_gain"] is not None
    assert of_groups == of_files


def test_a_cycle_that_waits_for_its_run_keeps_no_batches():
    dump = line_dump(obs=50) | {"obs_coords": np.linspace(0, 19, 50)}
    numbers = measure(dump, localize="gaussian:4", is_for_pool=True).examined.conditioning
    assert len(pickle.dumps((numbers.find_causes, numbers.measure_routes))) < 5 * dump["Yb"].nbytes


def test_the_routes_of_a_global_analysis_reuse_its_sums(monkeypatch):
    calls = calls_of(monkeypatch, stacks, "_global_stack")
    etmtool.conditioning(line_dump())
    assert len(calls) == 1
