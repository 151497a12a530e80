"""Whether the ensemble limits DFS, and the ceiling that it sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from synthetic import (
    dump_with_spectrum,
    observed_line,
    random_dump,
    ring_weights,
    seeds,
)

import etmtool
from etmtool.report.statistics import OPEN_ENDED


def by_bisection(gamma, members):
    """The equation as it is written, solved by SciPy."""

    def df(ridge):
        return (gamma / (gamma + ridge)).sum()

    def excess(ridge):
        return 1 - df(ridge) / (members - 1) - (1 / (gamma + ridge)).mean()

    return df(brentq(excess, 1e-12, 1e13, rtol=1e-14, maxiter=999)) if excess(1e-12) < 0 else np.nan


@given(seeds, st.integers(2, 12), st.floats(-5, 3), st.floats(0, 3))
def test_the_prediction_solves_its_equation(seed, directions, level, width):
    gamma = 10 ** np.random.default_rng(seed).uniform(level - width, level + width, directions)
    sizes = [2, directions + 1, directions + 2, 5 * directions]
    report = etmtool.sweep(dump_with_spectrum(gamma), over="members", values=sizes)
    expected = [by_bisection(gamma, size) for size in sizes]
    assert report.tables["sweep"]["dfs_predicted"] == pytest.approx(expected, nan_ok=True)
    unlimited, needed = report.summary["dfs_unlimited"], report.summary["members_needed"]
    assert unlimited == pytest.approx(by_bisection(gamma, np.inf), nan_ok=True)
    assert np.isnan(needed) == np.isnan(unlimited) == ((1 / gamma).mean() <= 1)
    assert np.isnan(needed) or by_bisection(gamma, needed) == pytest.approx(0.9 * unlimited)


def drawn_from(true_dfs, seed):
    """50 members of a Gaussian covariance on a ring of 300, whose length gives that DFS."""

    def variances(length):
        shape = np.exp(-((np.fft.fftfreq(300) * length) ** 2))
        return shape / shape.mean()

    length = brentq(lambda x: (1 / (1 + 0.5 / (variances(x) + 1e-99))).sum() - true_dfs, 1, 999)
    noise = np.fft.fft(np.random.default_rng(seed).normal(size=(300, 50)), axis=0)
    return {"Yb": np.fft.ifft(noise * variances(length)[:, None] ** 0.5, axis=0).real, "R": 0.5}


@pytest.mark.parametrize("true_dfs", [4, 15, 38])
def test_the_unlimited_dfs_is_that_of_a_known_covariance(true_dfs):
    found = [etmtool.dfs(drawn_from(true_dfs, seed)).summary["dfs_unlimited"] for seed in range(20)]
    assert np.mean(found) == pytest.approx(true_dfs, rel=0.02)


def test_a_full_ensemble_is_called_full_and_gets_no_number():
    for seed in range(20):
        report = etmtool.dfs(drawn_from(80, seed))
        assert np.isnan([report.summary[key] for key in OPEN_ENDED]).all()
    assert report.findings[1].startswith("The ensemble is full")
    assert report.summary["share_ensemble_limited"] == 1


@pytest.mark.parametrize(("true_dfs", "limited"), [(15, 0), (38, 1)])
def test_the_verdict_follows_the_shortfall(true_dfs, limited):
    report = etmtool.dfs(drawn_from(true_dfs, 0))
    assert report.summary["share_ensemble_limited"] == limited
    assert ("90% needs about" if limited else "would add little") in report.findings[1]


def test_a_median_counts_the_full_analyses():
    dump = random_dump(obs=83) | {"obs_coords": [0.0] * 40 + [3.0] * 40 + [6.0, 9.0, 9.0]}

    def median(*points):
        return etmtool.dfs(dump, localize="boxcar:1", points=points).summary["dfs_unlimited"]

    assert median("0", "6", "9") == max(median("6"), median("9"))
    assert np.isnan(median("0", "3", "9"))


def test_the_aircraft(reference):
    path = reference / "dart/aircraft.h5"
    report = etmtool.dfs(path)
    assert report.summary["dfs_unlimited"] == pytest.approx(57.89325027, rel=1e-9)
    assert report.summary["members_needed"] == pytest.approx(423.4, abs=0.05)
    said = "80 members draw 61% of what these observations offer; 90% needs about 420."
    assert report.findings[1] == said
    table = etmtool.sweep(path, over="members", members=40, values=[40, 80]).tables["sweep"]
    assert table["dfs"] == pytest.approx([24.555, np.nan], abs=5e-4, nan_ok=True)
    assert table["dfs_predicted"][1] == pytest.approx(35.03136797, rel=1e-9)
    local = etmtool.dfs(path, localize="gc-support:2000km").summary
    assert local["dfs_unlimited"] == pytest.approx(5.517492219, rel=1e-9)


def test_fifty_members_cap_four_thousand_observations():
    report = etmtool.dfs(random_dump(obs=4000, members=50))
    assert 0.99 * 49 / 4000 < report.summary["dfs_per_obs"] < 49 / 4000
    assert report.summary["dfs_per_obs_ceiling"] == 49 / 4000
    assert "The ensemble is full" in report.findings[1]


def test_the_ceiling_under_a_taper():
    dump = observed_line()
    sums = np.array([ring_weights(dump, centre, 4).sum() for centre in range(15)])
    for at in ("obs", "state"):
        summary = etmtool.dfs(dump, localize="gaussian:4", at=at, by="type").summary
        assert summary["dfs_per_obs_ceiling"] == pytest.approx(np.minimum(1, 5 / sums).mean())


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_control_equal_to_the_mean_does_not_hide_the_limit(dtype):
    dump = random_dump(obs=4000, members=49) | {"Xb": None}
    dump["Yb"] = np.column_stack([dump["Yb"], dump["Yb"].mean(axis=1)]).astype(dtype)
    report = etmtool.dfs(dump)
    assert report.summary["directions_lacking"] == 1
    assert report.findings[1].startswith("The ensemble is full")
    assert "Yb lacks 1" in report.warnings[0]


def test_the_share_that_the_ensemble_limits_is_of_the_analyses_with_observations():
    dump = random_dump(obs=40) | {"obs_coords": [0.0] * 39 + [5.0]}
    dump["R"][-1] = 0.01  # a lone observation, which any ensemble draws nearly whole
    report = etmtool.dfs(dump, localize="boxcar:1", points=["0", "5", "9"])
    assert report.summary["share_ensemble_limited"] == 0.5


def test_repeated_observations_are_not_simply_called_a_full_ensemble():
    dump = random_dump(obs=25, members=40) | {"Xb": None}
    repeated = {name: np.repeat(dump[name], 4, axis=0) for name in ("Yb", "R")}
    assert "unless these observations repeat" in etmtool.dfs(repeated).findings[1]


def test_the_prediction_for_the_ensemble_itself_is_its_dfs_however_precise_the_observations():
    table = etmtool.sweep(random_dump() | {"R": 1e-14}, over="members", values=[6]).tables["sweep"]
    assert table["dfs_predicted"] == pytest.approx([5])
