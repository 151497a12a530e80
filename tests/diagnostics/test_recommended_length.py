"""`member_score`, and the length that the two scores recommend together."""

import numpy as np
import oracle
import pytest
from plain_filter import Settings, observed_globe, weights_at
from ring import observed_ring

import etmtool
from etmtool import UsageError

GLOBE = observed_globe(obs=25, members=6)
LENGTHS = [4, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256]


def brute_force_score(dump, settings):
    """Each member is the truth in turn, and the others analyse it with a dense Kalman gain."""
    members, k = np.sqrt(settings.inflation) * oracle.perturbations(dump["Yb"]), dump["Yb"].shape[1]
    errors = []
    for i, t in np.ndindex(members.shape):
        weights, others = weights_at(dump, i, settings), np.delete(members, t, axis=1)
        local, y = np.flatnonzero(weights), oracle.perturbations(others)
        covariance, r = y @ y[local].T / (k - 1), dump["R"][local]
        gain = np.linalg.solve(covariance[local] + np.diag(r / weights[local]), covariance[i])
        missed = members[:, t] - others.mean(axis=1)
        errors.append(((missed[i] - gain @ missed[local]) ** 2 + gain**2 @ r) / dump["R"][i])
    return np.mean(errors)


@pytest.mark.parametrize("path", ["numpy", "compiled"])
@pytest.mark.parametrize("over", ["localization", "vertical"])
def test_the_member_score_is_that_of_analyses_without_each_member(over, path, engine):
    engine(path)
    values = [2000, 9000] if over == "localization" else ["0.8km", "9000m"]
    given = Settings(("gc-support", 6000), ("gaussian", 3000, "m"), inflation=1.3)
    report = etmtool.sweep(GLOBE, over=over, values=values, **given.options())
    table = report.tables["sweep"]
    for length, score in zip(table["value"], table["member_score"], strict=True):
        tapers = [given.taper, ("gaussian", length, "m")]
        tapers = tapers if over == "vertical" else [("gc-support", length), given.vertical]
        wanted = brute_force_score(GLOBE, Settings(*tapers, inflation=1.3))
        assert score == pytest.approx(wanted, 1e-10)
    assert report.summary["member_score"] == pytest.approx(brute_force_score(GLOBE, given), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("error_length", [0, 2])
@pytest.mark.parametrize("seed", range(2))
def test_the_recommended_length_costs_at_most_5_per_cent(seed, error_length):
    dump, truth = observed_ring(seed, error_length=error_length)
    errors = {}
    for length in LENGTHS:
        mean = etmtool.transform(dump, localize=f"gc-support:{length}").arrays["xa_mean"]
        errors[length] = np.sqrt(np.mean((mean - truth) ** 2))
    report = etmtool.sweep(dump, over="localization", localize="gc-support:9", values=LENGTHS)
    assert errors[report.summary["recommended_length"]] < 1.05 * min(errors.values())
    assert ("correlated" in " ".join(report.warnings)) == bool(error_length)
    assert report.findings[0].startswith(
        "Lengthen the taper one step, from gc-support:9 to gc-support:13.5,"
    )


def test_the_type_with_correlated_errors_is_named_also_in_a_pool():
    def cycle(seed):
        smooth, plain = (observed_ring(seed, size=500, error_length=n)[0] for n in (3, 0))
        is_sat = np.arange(500) < 400
        types = {"obs_type": np.where(is_sat, "SAT", "SONDE")}
        return plain | types | {"y": np.where(is_sat, smooth["y"], plain["y"])}

    options = {"over": "localization", "localize": "gc-support:32", "values": [4, 8, 16, 32, 64]}
    reports = [etmtool.sweep(cycle(seed), **options) for seed in range(2)]
    for report in (reports[0], pooled := etmtool.pool(reports)):
        assert report.warnings[0].startswith("the errors of SAT are probably correlated")
        assert report.findings[0].startswith("Keep your present length")
    means = np.mean([report.tables["sweep"]["member_score"] for report in reports], axis=0)
    assert pooled.tables["sweep"]["member_score"] == pytest.approx(means)


def test_one_score_serves_where_the_other_is_lacking():
    options = {"over": "localization", "localize": "gc-support:6000km"}
    found = etmtool.sweep(GLOBE | {"y": None}, **options).summary
    assert found["recommended_length"] == found["member_length"]
    found = etmtool.sweep(GLOBE, members=2, **options).summary
    assert found["recommended_length"] == found["cv_length_low"]
    report = etmtool.sweep(GLOBE | {"R": np.diag(GLOBE["R"]) + 1e-10}, **options)
    assert report.findings[0].startswith("No length can be recommended")


def test_the_vertical_sweep_needs_its_taper_and_its_kind_of_unit():
    with pytest.raises(UsageError, match="--localize-vertical"):
        etmtool.sweep(GLOBE, over="vertical", localize="gc-support:6000km")
    with pytest.raises(UsageError, match="must be one of lnp"):
        etmtool.sweep(GLOBE, over="vertical", localize_vertical="boxcar:1lnp", values=["3km"])
