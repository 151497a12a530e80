"""The statistics of the innovations against their definitions, pyDARTdiags and known errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from plain_filter import Settings, analyse, observed_globe, random_settings, with_posterior
from synthetic import random_dump, save, seeds

import etmtool
from etmtool import InputError, arrays


def row_of(table, **labels):
    (row,) = np.flatnonzero(np.all([table[key] == name for key, name in labels.items()], axis=0))
    return {key: cells[row] for key, cells in table.items()}


def by_definition(dump, members, chosen, rho=1.0, r_factor=1.0):
    d, a = ((dump["y"] - each.mean(axis=1))[chosen] for each in (dump["Yb"], members))
    b, r = (
        (rho * dump["Yb"].var(axis=1, ddof=1))[chosen].mean(),
        r_factor * dump["R"][chosen].mean(),
    )
    squares = {"omb_rms": (d * d).mean(), "oma_rms": (a * a).mean(), "prior_spread": b}
    squares |= {"obs_error": r, "total_spread": b + r, "consistency": (d * d).mean() / (b + r)}
    squares |= {"obs_error_desroziers": (a * d).mean(), "spread_desroziers": ((d - a) * d).mean()}
    found = {key: np.sqrt(value) if value >= 0 else np.nan for key, value in squares.items()}
    found |= {"omb_mean": d.mean(), "oma_mean": a.mean(), "n_obs": len(d)}
    return found | {"inflation_implied": ((d * d).mean() - r) / b}


def agrees(row, expected):
    return {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-7, nan_ok=True)


@given(seeds)
@settings(max_examples=10)
def test_the_definitions_hold_with_a_stored_and_a_computed_analysis(seed):
    dump, scheme = observed_globe(seed, obs=30), random_settings(seed)
    members = analyse(dump, scheme)[0]
    expected = by_definition(
        dump, members, dump["obs_type"] == "Q", scheme.inflation, scheme.r_factor.get("Q", 1)
    )
    for origin, source in (("computed", dump), ("stored", dump | {"Ya": members})):
        report = etmtool.innovations(source, **scheme.options())
        assert agrees(row_of(report.tables["types"], type="Q"), expected)
        assert report.settings["analysis_mean"] == origin
    assert report.summary["filter_match"] == "exact"


def test_each_type_is_split_by_layer_band_and_time_with_those_possible(monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 200)
    dump = with_posterior(observed_globe(obs=90), Settings(("gaussian", 900)))
    dump |= {"obs_qc": np.arange(90) % 5 == 0, "obs_time": np.arange(90) % 2 * 600.0}
    dump |= {"obs_qc": dump["obs_qc"].astype(int), "inflation": np.linspace(1, 2, 90)}
    options = {"localize": "gaussian:900km", "exclude_types": "PS"}
    tables = etmtool.innovations(dump, by="level,latitude,time", **options).tables
    assert tables["types"]["type"].tolist() == ["Q", "T"]
    for table, label, inside in (
        ("levels", {"level": "500-700 hPa"}, np.abs(dump["obs_pressure"] - 6e4) < 1e4),
        ("latitudes", {"latitude": "0-30N"}, np.abs(dump["obs_lat"] - 15) < 15),
        ("times", {"time": "600s"}, dump["obs_time"] == 600),
    ):
        possible = inside & (dump["obs_type"] == "T")
        expected = by_definition(
            dump, dump["Ya"], possible & (dump["obs_qc"] == 0), dump["inflation"]
        )
        assert agrees(
            row_of(tables[table], type="T", **label), expected | {"n_possible": possible.sum()}
        )


def drawn(seed, error=0.5, spread=2.0, obs=4000):
    """The dump says 0.5 and 2, whatever the truth is."""
    rng = np.random.default_rng(seed)
    y = 9 + spread * rng.normal(size=obs) + error * rng.normal(size=obs)
    return {"Yb": 9 + 2 * rng.normal(size=(obs, 9)), "R": np.full(obs, 0.25), "y": y}


def test_the_rank_histogram_is_flat_only_if_spread_and_r_are_right():
    def shares(dump, **options):
        return etmtool.innovations(dump, **options).tables["rank_histogram"]["share"]

    assert shares(drawn(0, error=3) | {"R": 9.0}) == pytest.approx(np.full(10, 0.1), abs=0.015)
    assert shares(drawn(0, spread=4))[[0, -1]].min() > 0.2
    assert shares(drawn(0, spread=4), inflation=4) == pytest.approx(np.full(10, 0.1), abs=0.025)
    assert shares(drawn(0) | {"y": np.full(4000, 99.0)})[-1] == 1
    assert (
        shares(drawn(0)).tolist() == shares(drawn(0)).tolist() != shares(drawn(0), seed=1).tolist()
    )


def test_it_leads_with_the_worst_type_that_chance_does_not_explain():
    parts = drawn(0), drawn(1, spread=3), drawn(2, obs=1)
    dump = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    dump["obs_type"] = np.repeat(["good", "wide", "lone"], [4000, 4000, 1])
    dump["y"][-1] = dump["Yb"][-1].mean() + 0.2
    report = etmtool.innovations(dump)
    assert report.findings[0].startswith("Spread and R are too small for wide")
    assert report.summary["consistency_min"] < 0.2 < 1.3 < report.summary["consistency"]


def test_pooling_equals_one_dump_of_all_cycles(run_json, tmp_path):
    cycles = [with_posterior(observed_globe(seed, obs=30), Settings()) for seed in range(3)]
    paths = [save(tmp_path / f"{i}.h5", dump) for i, dump in enumerate(cycles)]
    pooled = run_json("innovations", *paths, "--pool", "--by", "level")["tables"]
    whole = {key: np.concatenate([dump[key] for dump in cycles]) for key in cycles[0]}
    assert agrees(pooled["types"][2], by_definition(whole, whole["Ya"], whole["obs_type"] == "T"))
    assert sum(row["n_obs"] for row in pooled["levels"]) == 90
    assert sum(row["count"] for row in pooled["rank_histogram"]) == 90
    each = [row["consistency"] for row in pooled["cycles"] if row["type"] == "T"]
    stderr = pooled["types"][2]["consistency_stderr"]
    assert stderr == pytest.approx(np.std(each, ddof=1) / 3**0.5, rel=0.2)


def test_without_innovations_the_spread_remains():
    dump = random_dump() | {"y": None}
    report = etmtool.innovations(dump)
    row = row_of(report.tables["types"], type="all")
    assert row["prior_spread"] == pytest.approx(dump["Yb"].var(axis=1, ddof=1).mean() ** 0.5)
    assert np.isnan(row["consistency"])
    assert "has no innovations" in report.findings[0]
    assert "need y" in report.warnings[0]


def test_a_sample_limits_only_the_computed_analysis():
    options = {"localize": "gaussian:900km", "tables": ["observations"]}
    whole, part = (
        etmtool.innovations(observed_globe(), sample=size, **options).tables for size in (None, 20)
    )
    known = np.isfinite(part["observations"]["residual"])
    assert known.sum() == 20
    assert part["observations"]["residual"][known] == pytest.approx(
        whole["observations"]["residual"][known]
    )
    assert part["types"]["omb_rms"].tolist() == whole["types"]["omb_rms"].tolist()


@pytest.mark.parametrize("name", ["aircraft.h5", "obs_seq.final.1000"])
def test_the_aircraft_as_pydartdiags_has_them(reference, name):
    table = etmtool.innovations(reference / "dart" / name).tables["types"]
    expected = {"omb_rms": 1.044743278, "omb_mean": 0.077493512, "total_spread": 1.056421214}
    expected |= {"oma_rms": 0.938090187, "n_possible": 314, "n_obs": 233}
    assert agrees(row_of(table, type="ACARS_TEMPERATURE"), expected)


def test_darts_mean_and_spread_serve_innovations_and_nothing_else(reference, run_json):
    from pydartdiags.obs_sequence.obs_sequence import ObsSequence

    path = reference / "dart/obs_seq.final.ascii.medium"
    frame = ObsSequence(str(path)).df.query("type == 'ACARS_TEMPERATURE'")
    used = frame.query("DART_quality_control in (0, 2)")
    expected = {"n_possible": len(frame), "n_obs": len(used)}
    expected["omb_rms"] = ((used.observation - used.prior_ensemble_mean) ** 2).mean() ** 0.5
    expected["prior_spread"] = (used.prior_ensemble_spread**2).mean() ** 0.5
    report = run_json("innovations", path, "--split", "6h", "--pool")
    assert agrees(
        row_of(etmtool.innovations(path).tables["types"], type="ACARS_TEMPERATURE"), expected
    )
    assert (report["members"], "rank_histogram" in report["tables"]) == (0, False)
    with pytest.raises(InputError, match="innovations works without"):
        etmtool.dfs(path)
    with pytest.raises(InputError, match="drop --members"):
        etmtool.innovations(path, members=2)


def test_a_row_without_a_pressure_goes_by_its_height():
    dump = random_dump(obs=2) | {"obs_pressure": [6e4, np.nan], "obs_height": [4e3, 2600]}
    layers = etmtool.innovations(dump, by="level").tables["levels"]["level"]
    assert sorted(layers) == ["2-3 km", "500-700 hPa"]


@pytest.mark.parametrize(("squares", "is_r_blamed"), [(0.95, False), (0.6, True)])
def test_r_is_blamed_only_if_it_alone_exceeds_the_innovations_beyond_chance(squares, is_r_blamed):
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.5, 3, 200)
    members = errors[:, None] * rng.standard_normal((200, 20))
    innovations = np.sqrt(squares) * errors * rng.choice([-1, 1], 200)
    report = etmtool.innovations({"Yb": members, "obs_std": errors, "d": innovations})
    said = " ".join(report.findings)
    assert report.summary["fit"] == "too large"
    assert ("Try a smaller R" in said, "less inflation" in said) == (is_r_blamed, not is_r_blamed)
