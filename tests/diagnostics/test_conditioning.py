"""Condition numbers, their causes, and the measured errors of the routes."""

import numpy as np
import oracle
import pytest
from synthetic import line_dump, random_dump

import etmtool


def test_a_benign_dump_is_safe_in_single_precision():
    report = etmtool.conditioning(random_dump())
    routes = report.tables["routes"]
    assert list(routes["route"]) == [
        "symmetric",
        "gain",
        "gain-naive",
        "obs-space",
        "bocquet",
        "shifted",
    ]
    assert ((routes["error_float32"] > 1e-8) & (routes["error_float32"] < 1e-4)).all()
    assert (routes["error_float64"] < 1e-13).all()
    assert report.summary["float32_safe"]
    assert "is safe for this dump" in report.findings[0]


def test_a_precise_observation_is_named_and_no_shift_repairs_it():
    dump = line_dump(obs=300, state=200) | {"obs_qc": np.arange(300) < 5}
    dump["R"][77] = 1e-9
    report = etmtool.conditioning(dump, localize="gaussian:3")
    assert report.tables["worst"]["x"][0] == dump["obs_coords"][77]
    causes, routes = report.tables["causes"], report.tables["routes"]
    assert (causes["index"][0], causes["share_of_gamma_max"][0]) == (77, pytest.approx(1))
    assert report.summary["routes_sampled"] == 64
    assert report.tables["worst"]["analysis"][0] in report.tables["route_errors"]["analysis"]
    assert not report.summary["float32_safe"]
    assert routes["condition"][-1] < 8
    assert routes["error_float32"][-1] > 1e-2
    assert 1e-10 < routes["error_float64"][0] < 1e-4


def test_the_shares_of_the_largest_eigenvalue():
    report = etmtool.conditioning({"Yb": [[-1, 0, 1], [-2, 0, 2]], "R": [4, 4]}, shift=0.25)
    assert report.tables["causes"]["share_of_gamma_max"] == pytest.approx([0.8, 0.2])
    assert report.tables["routes"]["condition"][-1] == pytest.approx(6)


def test_the_condition_of_a_full_r():
    dump = random_dump(correlated=True)
    assert etmtool.conditioning(dump).summary["cond_r"] == pytest.approx(np.linalg.cond(dump["R"]))


def test_a_route_that_overflows_is_reported_as_failed():
    report = etmtool.conditioning(random_dump() | {"R": 1e-50})
    assert np.isinf(report.tables["routes"]["error_float32"]).all()


def test_a_sample_cannot_call_the_dump_safe():
    report = etmtool.conditioning(line_dump(), localize="boxcar:2", sample=3)
    assert "float32_safe" not in report.summary
    assert "safe for this sample" in report.findings[0]


def test_the_default_shift_is_the_mean_eigenvalue():
    dump = random_dump()
    z = oracle.perturbations(dump["Yb"]) / np.sqrt(5 * dump["R"])[:, None]
    shifted = z.T @ z + np.trace(z.T @ z) / 6 * np.eye(6)
    condition = etmtool.conditioning(dump).tables["routes"]["condition"][-1]
    assert condition == pytest.approx(np.linalg.cond(shifted))
