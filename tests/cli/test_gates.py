"""--fail-if and its exit status."""

import numpy as np
import pytest
from oracle import perturbations
from shortcuts import matrix
from synthetic import random_dump, save


@pytest.mark.parametrize(
    ("gate", "status"),
    [
        ("dfs>1.6", 3),
        ("dfs > 1.7", 0),
        ("dfs.p95<2", 3),
        ("obs_used!=2", 0),
        ("dropped_qc>=1", 0),
        ("localize==none", 3),
        ("dfs_stored>1", 3),
        ("dfz>1", 2),
        ("dfs", 2),
        ("dfs>high", 2),
        ("dfs>nan", 2),
    ],
)
def test_gates(run, tiny, gate, status):
    result = run("dfs", tiny, "--fail-if", gate, status=status)
    assert ("gate" in result.stderr) == (status == 3)


def test_an_undefined_value_trips_a_gate_and_a_bad_file_counts_first(run, tmp_path):
    flat = save(tmp_path / "flat.h5", {"Yb": [[1, 1, 1]], "R": 2})
    assert "undefined" in run("dpp-report", flat, "--fail-if", "cond_gram>5", status=3).stderr
    run("dpp-report", flat, tmp_path / "gone", "--fail-if", "cond_gram>5", status=1)


@pytest.mark.parametrize(("comparison", "status"), [(">=", 3), ("<=", 3), (">", 0), ("<", 0)])
def test_at_its_limit_only_an_inclusive_gate_trips(run, tiny, comparison, status):
    run("dfs", tiny, "--fail-if", f"obs_used{comparison}2", status=status)


@pytest.mark.parametrize(("variant", "status"), [("symmetric", 0), ("denkf", 3)])
def test_a_gate_on_a_verdict(run, tiny, variant, status):
    run("transform", tiny, "--variant", variant, "--fail-if", "valid==false", status=status)


@pytest.mark.parametrize("gate", ["n_obs.min==1", "n_obs.mean==2.5", "n_obs.max==3"])
def test_a_gate_reads_the_statistic_that_it_names(run, tmp_path, gate):
    path = save(tmp_path / "a.h5", random_dump(obs=4) | {"obs_coords": [0, 5, 5, 5]})
    run("dfs", path, "--localize", "boxcar:1", "--fail-if", gate, status=3)


@pytest.mark.parametrize(
    ("gate", "status"),
    [
        ("one-sided.valid==false", 3),
        ("symmetric.valid==false", 0),
        ("one-sided.is_root==false", 0),
        ("all_valid==false", 3),
        ("one-sided.dpp_ratio<3", 3),
        ("symmetric.dpp_ratio<3", 0),
        ("one-sided.dpp_ratio.max<3", 3),
        ("symmetric.dpp_ratio.min<3", 0),
        ("one-sided.dfs>0", 3),
        ("dfs<0", 0),
        ("denkf.valid==false", 2),
        ("one-sided.vaild==false", 2),
    ],
)
def test_a_gate_on_one_of_several_variants(run, sphere, gate, status):
    flags = ("--variant", "symmetric,one-sided", "--sample", 9, "--fail-if", gate)
    assert "tests only" not in run("transform", sphere, *flags, status=status).stderr


def test_a_variant_gates_the_same_alone_and_second(run, run_json, sphere):
    alone = run_json("transform", sphere, "--sample", 9, "--variant", "denkf")
    figures = {key: alone["summary"][key] for key in ("sqrt_error", "distance_identity")}
    figures["dpp_ratio.p05"] = alone["distribution"]["dpp_ratio"]["p05"]
    gates = [f"--fail-if=denkf.{key}!={value!r}" for key, value in figures.items()]
    run("transform", sphere, "--sample", 9, "--variant", "symmetric,denkf", *gates)


def test_a_plain_key_beside_several_variants_says_that_it_tests_the_first(spawn, tiny):
    def outcome(variants):
        process = spawn("transform", tiny, "--variant", variants, "--fail-if", "valid==false")
        return b"tests only the first variant" in process.communicate()[1], process.returncode

    assert outcome("symmetric,one-sided") == (True, 0)
    assert outcome("one-sided,symmetric") == (True, 3)
    assert outcome("one-sided") == (False, 3)


def test_a_twin_takes_gates_on_its_variants(run, run_json):
    words = ("twin", "--variant", "symmetric,denkf", "--cycles", 3)
    error = run_json(*words)["tables"]["variants"][1]["rmse_analysis"]
    run(*words, "--fail-if", f"denkf.rmse_analysis=={error!r}", status=3)
    assert "tests only" in run(*words, "--fail-if", f"rmse_analysis=={error!r}").stderr


@pytest.mark.parametrize("gate", ["all_valid==false", "gain.valid==false"])
def test_without_observations_no_variant_passes_a_gate(run, tmp_path, gate):
    path = save(tmp_path / "a.h5", random_dump() | {"obs_qc": [1] * 12})
    done = run("transform", path, "--variant", "symmetric,gain", "--fail-if", gate, status=3)
    assert "undefined" in done.stderr


@pytest.mark.parametrize("variants", ["stored", "symmetric,stored"])
@pytest.mark.parametrize("gate", ["all_valid==false", "stored.valid==false"])
@pytest.mark.slow
def test_a_filter_known_by_its_posterior_alone_is_gated_too(run, tmp_path, variants, gate):
    dump = random_dump()
    for variant, status in (("symmetric", 0), ("denkf", 3)):
        after = perturbations(dump["Yb"]) @ matrix(dump, variant)
        path = save(tmp_path / f"{variant}.h5", dump | {"Ya": after})
        run("transform", path, "--variant", variants, "--fail-if", gate, status=status)


@pytest.mark.parametrize(
    ("command", "gate", "status", "is_warned_of"),
    [
        ("dpp-report", "verdict==borken", 0, True),
        ("dpp-report", "verdict!=worse", 3, True),
        ("dpp-report", "verdict==broken", 0, False),
        ("transform", "variant==Symmetric", 0, True),
        ("innovations", "fit==too_large", 0, True),
        ("innovations", "fit!=too large", 3, False),
    ],
)
def test_a_word_that_a_released_key_never_has_is_warned_of(
    run, tmp_path, command, gate, status, is_warned_of
):
    path = save(tmp_path / "a.h5", random_dump() | {"R": 50.0, "y": 99 + np.arange(12.0)})
    result = run(command, path, "--fail-if", gate, status=status)
    assert ("is never" in result.stderr) == is_warned_of


def test_in_compare_it_is_an_error_before_any_work(run, tmp_path):
    gone = tmp_path / "gone.h5"
    result = run("compare", gone, gone, "--fail-if", "verdict==wrose", status=2)
    assert "better, worse, unclear" in result.stderr
    path = save(tmp_path / "a.h5", random_dump())
    assert "never" not in run("compare", path, path, "--fail-if", "verdict==worse").stderr
