"""The audit of a filter's own transform: transform --variant stored."""

import numpy as np
import oracle
import pytest
from clean_dump import DUMP, YB, R
from plain_filter import Settings, observed_globe, with_posterior
from shortcuts import matrix
from synthetic import line_dump, random_dump

import etmtool
from etmtool import InputError


def test_fortran_s_t_is_transposed_with_its_yb():
    transform = etmtool.transform(DUMP, variant="serial").arrays["serial/T"][0]
    report = etmtool.transform({"Yb": YB.T, "R": R, "T": transform.T}, variant="stored")
    assert (report.summary["valid"], report.summary["audit_variant"]) == (True, "serial")


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("scale", [1, np.sqrt(1.21)])
def test_the_audit_takes_out_inflation_and_the_weights_of_the_mean(scale, dtype):
    dump = random_dump()
    stored = scale * oracle.symmetric_root(dump, inflation=1.21) + np.linspace(-1, 1, 6)[:, None]
    dump["T"] = stored.astype(dtype)
    summary = etmtool.transform(dump, variant="stored").summary
    assert (summary["valid"], summary["audit_variant"]) == (False, "symmetric")
    assert summary["audit_consistent"]
    assert summary["audit_inflation"] == pytest.approx(1.21, rel=1e-5)
    assert etmtool.transform(dump, variant="stored", inflation=1.21).summary["valid"]


@pytest.mark.slow
@pytest.mark.parametrize("localize", ["none", "gaussian:2"])
@pytest.mark.parametrize(
    "name", ["serial", "one-sided", "rotated", "rotated-mean-preserving", "diagonal", "denkf"]
)
def test_the_audit_names_the_variant(name, localize):
    dump = line_dump(obs=40) | {"localize": localize}
    dump["Yb"] = dump["Xb"][dump["obs_coords"]]
    made = etmtool.transform(dump, variant=name, inflation=1.1, save_matrices=True, seed=9).arrays
    stored = {"T": made[f"{name}/T"]}
    evidence = (
        [stored] if name == "rotated" else [stored, {"Ya": made[f"{name}/Xa"][dump["obs_coords"]]}]
    )
    for given_back in evidence:
        summary = etmtool.transform(dump | given_back, variant="stored").summary
        assert (summary["audit_variant"], summary["audit_consistent"]) == (name, True)
        assert summary["audit_inflation"] == pytest.approx(1.1)


def test_the_audit_admits_when_nothing_fits():
    dump = random_dump()
    report = etmtool.transform(dump | {"Ya": random_dump(1)["Yb"]}, variant="stored")
    assert not report.summary["audit_consistent"]
    assert not report.summary["valid"]
    assert report.findings[0].startswith("No variant reproduces")
    turned = matrix(dump, "rotated-mean-preserving").T
    assert "transpose" in etmtool.transform(dump | {"T": turned}, variant="stored").warnings[0]
    with pytest.raises(InputError, match="holds no matrices of 6"):
        etmtool.transform(dump | {"T": np.eye(5)}, variant="stored")


def test_the_audit_of_pdaf(run_json, reference):
    report = run_json("transform", reference / "pdaf/cycle.h5", "--variant", "stored")
    assert "consistent with the symmetric transform and no inflation" in report["findings"][0]
    assert (report["summary"]["audit_directions"], report["summary"]["valid"]) == (2, True)
    assert report["summary"]["audit_misfit"] < 1e-12


def test_a_posterior_that_fits_an_approximation_is_not_valid():
    dump = random_dump()
    denkf = (np.eye(6) + oracle.kalman(dump)["P"]) / 2
    dump["Ya"] = oracle.perturbations(dump["Yb"]) @ denkf
    summary = etmtool.transform(dump, variant="stored").summary
    assert (summary["audit_variant"], summary["audit_consistent"]) == ("denkf", True)
    assert not summary["valid"]


@pytest.mark.parametrize("after", [{"rtps": 0.9}, {"rtpp": 0.5}, {"posterior_inflation": 1.2}])
@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.slow
def test_a_filter_that_relaxes_or_inflates_its_posterior_is_valid(after, is_stated):
    dump = with_posterior(observed_globe(), Settings(("gaussian", 1500), **after))
    options = after if is_stated else {}
    report = etmtool.transform(dump, variant="stored", localize="gaussian:1500km", **options)
    assert (report.summary["valid"], report.summary["audit_variant"]) == (True, "symmetric")
    assert {key: report.tables["audit"][key][0] for key in after} == after


def test_observations_between_grid_points_are_no_fault():
    dump = line_dump(obs=40, state=40) | {
        "obs_coords": np.arange(40) + 0.3,
        "localize": "gaussian:6",
    }
    between = 0.7 * np.eye(40) + 0.3 * np.roll(np.eye(40), 1, axis=1)
    dump |= {"Yb": between @ dump["Xb"], "y": dump["y"] - 5}
    made = etmtool.transform(dump).arrays
    dump["Ya"] = between @ (made["xa_mean"][:, None] + made["symmetric/Xa"])
    summary = etmtool.transform(dump, variant="stored").summary
    assert (summary["valid"], summary["audit_variant"], summary["audit_grade"]) == (
        True,
        "symmetric",
        "close",
    )


def test_small_units_do_not_hide_a_type_that_was_never_updated():
    dump = with_posterior(observed_globe(), Settings())
    dump["Ya"][dump["obs_type"] == "Q"] = dump["Yb"][dump["obs_type"] == "Q"]
    assert not etmtool.transform(dump, variant="stored").summary["valid"]


@pytest.mark.parametrize(
    ("inflation", "error", "words"), [(1.21, 0, "Add --inflation 1.21"), (1, 1e-6, "too far")]
)
def test_no_t_is_both_consistent_and_not_a_root(inflation, error, words):
    stored = oracle.symmetric_root(DUMP, inflation=inflation) + error * np.diag(np.arange(6))
    report = etmtool.transform(DUMP | {"T": stored}, variant="stored")
    (finding,) = report.findings
    assert words in finding
    assert report.summary["audit_consistent"] == (error == 0)


def test_stated_rtpp_is_taken_out_of_a_t_that_holds_it():
    stored = 0.7 * oracle.symmetric_root(DUMP) + 0.3 * np.eye(6)
    summary = etmtool.transform(DUMP | {"T": stored}, variant="stored", rtpp=0.3).summary
    assert (summary["valid"], summary["filter_match"]) == (True, "exact")
