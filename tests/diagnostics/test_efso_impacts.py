"""Forecast sensitivity against loops, finite differences and planted faults."""

import csv

import h5py
import numpy as np
import oracle
import pytest
from linear_cycle import ROWS, cycle, forecast
from shortcuts import column
from synthetic import random_dump, save

import etmtool
from etmtool import InputError, arrays


@pytest.mark.parametrize("correlated", [False, True])
def test_a_linear_unlocalized_estimate_is_exact(correlated):
    summary = etmtool.efso(cycle(correlated=correlated)).summary
    assert summary["estimated"] == pytest.approx(summary["actual"])


@pytest.mark.parametrize("block", [10**6, 7])
def test_localized_impacts_equal_a_double_loop(monkeypatch, block):
    dump = cycle(localize="gc-support:7")
    ya, xf = oracle.perturbations(dump["Ya"]), oracle.perturbations(dump["Xf"])
    expected = np.zeros(len(ya))
    for i in range(len(ya)):
        for j in range(ROWS):
            weight = oracle.gaspari_cohn(min((2 * i - j) % ROWS, (j - 2 * i) % ROWS), 3.5)
            error = dump["norm_weight"][j] * (dump["e_new"][j] + dump["e_old"][j])
            expected[i] += weight * (ya[i] @ xf[j]) * error
    expected *= (dump["y"] - dump["Yb"].mean(axis=1)) / dump["R"] / 5
    monkeypatch.setattr(arrays, "BLOCK_VALUES", block)
    report = etmtool.efso(dump)
    assert report.tables["observations"]["impact"] == pytest.approx(expected)
    types = report.tables["types"]
    assert (types["impact"][1], types["impact_mean"][1]) == pytest.approx(
        (expected[1::2].sum(), expected[1::2].mean())
    )
    assert types["share_beneficial"][0] == (expected[::2] < 0).mean()


@pytest.mark.parametrize("localize", ["none", "gc-support:7"])
def test_a_missing_ya_is_computed_and_announced(localize):
    dump = cycle(localize=localize)
    report = etmtool.efso(dump | {"Ya": None})
    for key in ("impact", "r_sensitivity"):
        assert report.tables["observations"][key] == pytest.approx(column(dump, key))
    assert "no Ya, so it is computed" in report.warnings[0]


def test_efsr_equals_finite_differences():
    dump = cycle()

    def error(factors):
        changed = forecast(dump | {"R": dump["R"] * factors}, dump["model"])
        return dump["norm_weight"] @ changed["e_new"] ** 2

    derivative = np.array(
        [(error(1 + step) - error(1 - step)) / 2e-5 for step in 1e-5 * np.eye(15)]
    )
    report = etmtool.efso(dump)
    assert report.tables["observations"]["r_sensitivity"] == pytest.approx(derivative, rel=1e-5)
    advice = ["lower" if derivative[code::2].sum() > 0 else "raise" for code in (0, 1)]
    assert list(report.tables["types"]["advice"]) == advice


def test_planted_biases_are_listed_and_leaving_them_out_helps(run, run_json, tmp_path):
    dump, rng = cycle(members=60, model=np.eye(ROWS)), np.random.default_rng(4)
    dump["Xb"] = dump["Xb"] - 5 + 0.5 * rng.standard_normal((ROWS, 1))  # the truth is 0
    dump |= {"Yb": dump["Xb"][::2], "y": np.sqrt(dump["R"]) * rng.standard_normal(15)}
    dump["y"][[2, 7, 11]] += 6
    path, listed = save(tmp_path / "cycle.h5", forecast(dump, np.eye(ROWS))), tmp_path / "bad.csv"
    run("efso", path, "--detrimental", listed, "--worst", 3)
    assert {row["index"] for row in csv.DictReader(listed.read_text().splitlines())} == {
        "2",
        "7",
        "11",
    }
    errors = []
    for flags in ((), ("--exclude-obs", listed)):
        report = run_json("transform", path, "-o", tmp_path / "out.h5", "--force", *flags)
        with h5py.File(tmp_path / "out.h5") as file:
            errors.append(np.linalg.norm(file["xa_mean"]))
    assert report["observations"]["dropped"] == {"excluded": 3}
    assert errors[1] < errors[0] / 2
    withheld = run_json("efso", path, "--exclude-obs", listed)
    assert "estimated" not in withheld["summary"]
    assert "withheld" in withheld["warnings"][0]


def test_the_sample_shows_its_biased_type(root):
    types = etmtool.efso(root / "sample_data/forecast.h5", norm="moist", advection=1).tables[
        "types"
    ]
    worst = types["impact"].argmax()
    assert (types["type"][worst], types["advice"][worst]) == ("BIASED_T", "raise")


def test_a_dump_without_a_forecast_is_told_what_it_lacks():
    with pytest.raises(InputError, match="lacks Xf, e_new, e_old, y or d"):
        etmtool.efso(random_dump() | {"y": None})


@pytest.mark.parametrize("localize", ["none", "gc-support:9"])
def test_an_observation_that_thinning_left_out_has_no_impact(localize):
    dump = cycle(model=np.eye(ROWS), localize=localize) | {"obs_type": None}
    options = {"max_obs": 3, "region": [8, 8]} if localize != "none" else {"max_obs": 3}
    made = etmtool.transform(dump, max_obs=3).arrays
    analysis = made["xa_mean"][:, None] + made["symmetric/Xa"]
    report = etmtool.efso(
        dump | {"Ya": analysis[::2], "Xf": analysis, "e_new": made["xa_mean"]}, **options
    )
    table = report.tables["observations"]
    assert np.count_nonzero(table["impact"]) == 3
    if localize == "none":
        assert report.summary["estimated"] == pytest.approx(report.summary["actual"])
    else:
        assert table["x"][table["impact"] != 0].tolist() == [6, 8, 10]


def test_only_observations_that_harm_are_listed_as_detrimental():
    tables = etmtool.efso(cycle(), worst=15).tables
    impact = tables["observations"]["impact"]
    assert 0 < (impact > 0).sum() < 15
    assert tables["detrimental"]["impact"].tolist() == sorted(impact[impact > 0], reverse=True)


def test_a_forecast_with_half_the_spread_estimates_half_the_actual_change():
    dump = cycle()
    summary = etmtool.efso(dump | {"Xf": dump["Xf"] / 2}).summary
    assert summary["estimated_over_actual"] == pytest.approx(0.5)


def test_efsr_under_correlated_errors_adds_up_to_the_effect_of_scaling_r():
    dump = cycle(correlated=True)
    above, below = (
        dump["norm_weight"] @ forecast(dump | {"R": dump["R"] * f}, dump["model"])["e_new"] ** 2
        for f in (1 + 1e-5, 1 - 1e-5)
    )
    found = etmtool.efso(dump).summary["r_sensitivity"]
    assert found == pytest.approx((above - below) / 2e-5, rel=1e-5)


def test_a_missing_row_of_ya_costs_only_its_impact():
    dump = cycle(localize="gc-support:7")
    expected = column(dump, "impact")
    dump["Ya"][3, 1] = expected[3] = np.nan
    assert column(dump, "impact") == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("variant", "scheme"),
    [
        ("symmetric", {"rtpp": 0.7, "inflation": 1.2}),
        ("serial", {"rtpp": 0.5, "inflation": 1.3, "relax_to": "background"}),
        ("symmetric", {"posterior_inflation": 1.5}),
        ("rotated-mean-preserving", {"posterior_inflation": 1.5}),
        ("denkf", {}),
    ],
)
def test_the_estimate_stays_exact_when_all_rows_are_relaxed_alike(variant, scheme):
    dump = cycle() | scheme | {"filter_variant": variant}
    made = etmtool.transform(dump, variant=variant).arrays
    analysis = made["xa_mean"][:, None] + made[f"{variant}/Xa"]
    dump |= {"Ya": analysis[::2], "Xf": dump["model"] @ analysis}
    summary = etmtool.efso(dump | {"e_new": dump["model"] @ made["xa_mean"]}).summary
    assert summary["estimated"] == pytest.approx(summary["actual"])


def test_after_rtps_each_point_s_impact_is_its_change_in_error():
    dump = cycle(model=np.eye(ROWS)) | {"localize": "boxcar:0.5", "rtps": 0.9}
    dump = forecast(dump, np.eye(ROWS))
    changes = dump["norm_weight"] * (dump["e_new"] ** 2 - dump["e_old"] ** 2)
    assert column(dump, "impact") == pytest.approx(changes[::2])
    assert "Do not trust" in etmtool.efso(dump, rtps=0).findings[1]
