"""The verdict `fit`, its false alarms and its hits, and the doubts about real observations."""

import numpy as np
import pytest
from ring import healthy
from shortcuts import pooled_with_twin

import etmtool

MISFITS = ("too small", "too large")


def said(report):
    return " ".join(report.findings + report.notes + report.warnings)


def test_the_weighted_figures_follow_their_definitions():
    dump = healthy(0, obs=30, members=8, modes=4, decades=2, factor=2)
    dump["Yb"][:3], dump["y"][:3] = 0, 0  # dry gauges
    dump["obs_type"] = np.repeat(["a", "b"], [25, 5])
    dump["Ya"] = dump["Yb"] + 0.3 * (dump["y"] - dump["Yb"].mean(axis=1))[:, None]
    report = etmtool.innovations(dump, inflation=1.2)
    table = report.tables["types"]
    for i, rows in enumerate(np.s_[3:25, 25:]):
        members, errors = dump["Yb"][rows], dump["R"][rows]
        d, m = dump["y"][rows] - members.mean(axis=1), len(errors)
        covariance = 1.2 * np.cov(members) / np.sqrt(np.outer(errors, errors))
        t, squares = np.trace(covariance), (d**2 / errors).sum()
        overlap = max(0, (covariance**2).sum() - t**2 / 7)
        wanted = {
            "consistency_weighted": np.sqrt(squares / (m + t)),
            "consistency_weighted_stderr": np.sqrt(2 * (m + 2 * t + overlap)) / (2 * (m + t)),
            "inflation_weighted": (squares - m) / t,
            "r_factor_desroziers": 0.7 * squares / m,
            "n_silent": 3 - 3 * i,
        }
        assert {key: table[key][i] for key in wanted} == pytest.approx(wanted)
    assert report.tables["rank_histogram"]["count"].sum() == 27
    scaled = (dump["y"][:, None] - dump["Yb"]) / np.sqrt(dump["R"])[:, None]
    members = etmtool.innovations(dump).tables["members"]
    assert members["omb_rms_weighted"] == pytest.approx(np.sqrt((scaled**2).mean(axis=0)))
    assert members["omb_mean_weighted"] == pytest.approx(scaled.mean(axis=0))
    assert members["variance_share"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("kind", "cycles"),
    [({"decades": 3}, 1), ({"modes": 4}, 1), ({"modes": 4}, 4), ({"modes": 4, "members": 6}, 1)],
)
@pytest.mark.slow
def test_few_of_100_healthy_dumps_get_a_misfit_or_a_warning(kind, cycles):
    misfits = warned = 0
    for seed in range(100):
        reports = [etmtool.innovations(healthy([seed, i], **kind)) for i in range(cycles)]
        report = etmtool.pool(reports) if cycles > 1 else reports[0]
        is_misfit = report.summary["fit"] in MISFITS
        assert (
            is_misfit
            == ("Spread and R are too" in said(report))
            == ("If R is right" in said(report) or "R in use" in said(report))
        )
        misfits += is_misfit
        warned += any(each.warnings for each in (report, *reports))
    assert (misfits <= 8, warned <= 5) == (True, True), (misfits, warned)


@pytest.mark.parametrize(("factor", "fit"), [(1.5, "too small"), (1 / 1.5, "too large")])
def test_innovations_that_are_half_again_off_are_caught(factor, fit):
    fits = [etmtool.innovations(healthy(s, factor=factor)).summary["fit"] for s in range(100)]
    assert fits.count(fit) >= 90


@pytest.mark.parametrize(("types", "fit"), [(1, "too small"), (50, "unclear")])
def test_the_more_types_the_further_off_one_must_be(types, fit):
    """Without spread, D is chi-square: 150 of 100 degrees has a tail of 0.0009."""
    d = np.repeat([1.5**0.5] + [1] * (types - 1), 100) * np.resize([2, -2], 100 * types)
    dump = {"Yb": np.full((len(d), 3), 5.0), "R": 4, "d": d, "obs_type": np.arange(len(d)) // 100}
    assert etmtool.innovations(dump).summary["fit"] == fit


@pytest.mark.parametrize(("members", "fit"), [(8, "unclear"), (400, "too small")])
def test_one_innovation_says_less_against_the_spread_of_few_members(members, fit):
    """It is 3 spreads: Student's t has a tail of 0.025 for 8 members, and of 0.003 for 400."""
    row = np.resize([1.0, -1.0], members)
    dump = {"Yb": [row / row.std(ddof=1)], "R": 0.01, "d": [3.0]}
    assert etmtool.innovations(dump).summary["fit"] == fit


def test_a_full_r_widens_the_standard_error():
    dump = healthy(0)
    full = np.sqrt(np.outer(dump["R"], dump["R"])) * (0.9 + 0.1 * np.eye(100))
    plain, wide = (etmtool.innovations(dump | {"R": r}).summary for r in (dump["R"], full))
    assert wide["consistency_weighted_stderr"] > 4 * plain["consistency_weighted_stderr"]


def test_a_pool_takes_the_scatter_of_its_cycles_if_that_is_larger():
    reports = [etmtool.innovations(healthy(s, factor=f)) for s, f in enumerate((0.5, 2, 0.6, 1.6))]
    assert etmtool.pool(reports).summary["fit"] == "unclear"
    alike = [etmtool.innovations(healthy(s, factor=1.3)) for s in range(4)]
    assert etmtool.pool(alike).summary["fit"] == "too small"


def test_the_table_qc_has_the_rejected_too_in_one_file_or_several():
    dump = healthy(0, obs=12) | {"obs_qc": np.array([0, 0, 3, 7] * 3)}
    d = dump["y"] - dump["Yb"].mean(axis=1)
    halves = [{name: values[rows] for name, values in dump.items()} for rows in np.s_[:5, 5:]]
    for source in (dump, halves):
        table = etmtool.innovations(source).tables["qc"]
        assert (table["qc"].tolist(), table["n_obs"].tolist()) == (["0", "3", "7"], [6, 3, 3])
        assert table["used"].tolist() == [True, False, False]
        assert table["omb_mean"][2] == pytest.approx(d[3::4].mean())


@pytest.mark.parametrize("members", [5, 12, 60])
def test_a_wild_member_is_named_by_every_command_and_by_its_number_in_the_file(members):
    dump = healthy(1, obs=900, members=members) | {"obs_type": np.repeat(["a", "b"], [850, 50])}
    dump["Yb"][850:, 3] += 30 * np.random.default_rng(0).normal(size=50)
    for command in (etmtool.inspect, etmtool.transform, etmtool.innovations):
        (warning,) = command(dump, members=f"2-{members}").warnings
        assert warning.startswith("member 4 holds much of the variance of b")
    assert etmtool.dfs(dump, members=warning.split("--members ")[1].split()[0]).warnings == []


def test_showers_in_single_members_raise_no_doubt():
    rng = np.random.default_rng(0)
    for _ in range(30):
        rain = rng.gamma(0.3, 20, (200, 11)) * (rng.random((200, 11)) < 0.02)
        dump = {"Yb": rain[:, 1:], "y": rain[:, 0], "R": 1 + rain[:, 0]}
        assert [w for w in etmtool.dfs(dump).warnings if "zero throughout" not in w] == []


@pytest.mark.parametrize("start", [0, -180])
def test_directions_are_doubted_only_where_they_straddle_the_seam(start):
    dump = healthy(0)
    angles = 15 * (dump["Yb"] - 280) + np.linspace(0, 360, 100)[:, None]
    wrapped = {"Yb": (angles - start) % 360 + start, "R": dump["R"]}
    assert "range of 360" in etmtool.inspect(wrapped).warnings[0]
    assert etmtool.inspect(wrapped | {"Yb": np.clip(angles, 0, 360)}).warnings == []


def test_other_units_are_suspected():
    dump = healthy(0)
    assert "units" in etmtool.inspect(dump | {"y": dump["y"] - 273.15}).warnings[0]
    assert (
        "negative" in etmtool.inspect(dump | {"obs_pressure": -np.linspace(9, 11, 100)}).warnings[0]
    )
    assert (
        etmtool.inspect(dump | {"obs_pressure": np.resize([5e4, -888, -888], 100)}).warnings == []
    )


@pytest.mark.parametrize("command", ["dfs", "sweep", "pool"])
def test_no_size_is_advised_for_a_diverged_filter_or_for_repeated_members(command):
    def report(dump):
        if command == "sweep":
            return etmtool.sweep(dump, over="members")
        return pooled_with_twin(etmtool.dfs(dump)) if command == "pool" else etmtool.dfs(dump)

    sound = healthy(0, members=40, modes=3)
    assert "add little" in said(report(sound))
    repeated = sound | {"Yb": np.tile(sound["Yb"][:, :10], 4)}
    for dump, why in ((healthy(0, members=40, modes=3, factor=9), "errors"), (repeated, "repeat")):
        found = report(dump)
        assert "add little" not in said(found)
        assert why in next(f for f in found.findings if f.startswith("No advice"))
        assert np.isfinite(found.summary["members_needed"])


def test_nearly_full_is_said_only_of_an_ensemble_that_is():
    for seed in range(40):
        dump = healthy(seed, obs=60, members=20)
        report = etmtool.dfs(dump, r_factor=np.geomspace(0.3, 5, 40)[seed])
        assert "nearly full" not in said(report) or report.summary["saturation"] > 0.8
