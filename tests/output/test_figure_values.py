"""Each figure draws the values of its report, in the panel that is labelled for them."""

import numpy as np
import pytest
from plain_filter import Settings, observed_globe, with_posterior
from synthetic import line_dump, sphere_dump

import etmtool
from etmtool.diagnostics.twin.command import twin
from etmtool.output.figures import draw

RING = line_dump() | {"obs_coords": np.arange(20), "localize": "gaussian:2"}
GLOBE = sphere_dump(obs=60) | {"localize": "gaussian:1500km"}
FILTERED = with_posterior(observed_globe(obs=40), Settings(("gc-support", 5000), inflation=1.2))


def series_in(axes):
    """Every run of numbers that a panel draws: curves, dots, colours, bars and steps."""
    for line in axes.lines:
        yield from np.asarray(line.get_xydata()).T
    yield from (each.get_array() for each in axes.collections if each.get_array() is not None)
    for bars in axes.containers:
        yield getattr(bars, "datavalues", [])
    yield from (each.get_data().values for each in axes.patches if hasattr(each, "get_data"))


def labels_of(axes):
    bars = [each.colorbar.ax.get_ylabel() for each in axes.collections if each.colorbar]
    return " ".join([axes.get_xlabel(), axes.get_ylabel(), axes.get_title(), *bars])


def assert_drawn(report, expected, tolerance=1e-9):
    """`expected` has, for words of a panel's labels, the columns that it must show in any order."""

    def defined(values):
        return np.sort(np.ma.masked_invalid(np.ma.asarray(values, float)).compressed())

    figure = draw(report)
    for words, columns in expected.items():
        panels = [axes for axes in figure.axes if words in labels_of(axes)]
        found = [defined(series) for axes in panels for series in series_in(axes)]
        for place, wanted in enumerate(map(defined, columns)):
            assert len(wanted), (words, place)
            alike = [each for each in found if len(each) == len(wanted)]
            assert any(np.allclose(each, wanted, tolerance, 1e-30) for each in alike), (
                words,
                place,
            )


def columns(table, *keys):
    return [table[key] for key in keys]


def test_dfs():
    report = etmtool.dfs(GLOBE, plot=True)
    analyses, types = report.tables["analyses"], report.tables["types"]
    expected = {
        "DFS of the analysis": [analyses["dfs"]],
        "want of members": [100 * analyses["dfs_shortfall"]],
        "observations in the analysis": columns(analyses, "n_obs", "dfs", "dfs_lower", "dfs_upper"),
        "DFS": columns(types, "dfs_self", "dfs_residual"),
    }
    levels = etmtool.dfs(GLOBE, by="level").tables["levels"]
    expected |= {"in the layer": [levels["dfs_self"]], "of each obs": [levels["dfs_per_obs"]]}
    assert_drawn(report, expected | {"short of": [100 * levels["share_ensemble_limited"]]})


def test_dpp_report():
    report = etmtool.dpp_report(RING, plot=True)
    ratios = columns(report.tables["analyses"], "dpp_ratio", "dpp_ratio_predicted")
    assert_drawn(report, {"diagonal ratio": ratios[:1], "measured ratio": ratios})


def test_transform():
    report = etmtool.transform(RING, localize="none", variant="symmetric,denkf", plot=True)
    panels = [axes for axes in draw(report).axes if axes.images]
    for axes, name in zip(panels, ("symmetric", "denkf"), strict=True):
        assert axes.get_title().startswith(name)
        assert np.allclose(axes.images[0].get_array(), report.arrays[f"{name}/T"][0])


def test_conditioning():
    report = etmtool.conditioning(RING)
    table = report.tables["route_errors"]
    usual = table["route"] == "symmetric"
    keys = {dtype: ("cond_analysis", f"error_{dtype}") for dtype in ("float32", "float64")}
    assert_drawn(report, {dtype: [table[key][usual] for key in keys[dtype]] for dtype in keys})


def test_innovations():
    report = etmtool.innovations(GLOBE, plot=True)
    levels = report.tables["levels"]
    for name in report.tables["types"]["type"]:
        rows = (levels["type"] == name) & (levels["n_obs"] > 0)
        keys = ("omb_rms", "total_spread", "oma_rms", "omb_mean")
        assert_drawn(report, {"type's units": [levels[key][rows] for key in keys]})


def test_audit():
    report = etmtool.audit(FILTERED, plot=True)
    sonde = FILTERED["obs_type"] == FILTERED["obs_type"][0]
    before, after = FILTERED["Yb"][sonde], FILTERED["Ya"][sonde]
    increments = (after - before).mean(axis=1) / np.sqrt(FILTERED["R"][sonde])
    expected = {"increment of the mean": [increments]}
    expected["spread after"] = [after.std(axis=1) / before.std(axis=1)]
    assert_drawn(report, expected)


@pytest.mark.parametrize(
    ("over", "expected"),
    [
        ("localization", {"as the truth": "value member_score", "cross-validation": "cv_score"}),
        ("members", {"members": "value dfs"}),
        ("thinning", {"of each type": "value dfs_kept_dfs dfs_kept_nearest dfs_kept_random"}),
        ("inflation", {"cross-validation": "value cv_score", "spread": "spread_ratio_dense"}),
    ],
)
def test_sweep(over, expected):
    report = etmtool.sweep(GLOBE, over=over)
    table = report.tables["sweep"]
    assert_drawn(report, {words: columns(table, *keys.split()) for words, keys in expected.items()})


def test_efso():
    forecast = {"Xf": RING["Xb"], "e_new": np.ones(20), "e_old": np.arange(20)}
    dump = RING | forecast | {"forecast_coords": np.arange(20), "obs_type": ["A", "B"] * 10}
    report = etmtool.efso(dump)
    types = report.tables["types"]
    expected = {"negative helps": [types["impact"]], "sensitivity to R": [types["r_sensitivity"]]}
    assert_drawn(report, expected | {"position x": [report.tables["observations"]["impact"]]})


def test_pooled_cycles():
    report = etmtool.pool([etmtool.dfs(sphere_dump(seed)) for seed in range(3)])
    expected = {"total DFS": [report.tables["cycles"]["dfs_total"]]}
    assert_drawn(report, expected | {"mean DFS": [report.tables["types"]["dfs_self"]]})


def test_pooled_dfs_is_drawn_in_order_of_time_with_no_empty_panel():
    dumps = [
        sphere_dump(seed, obs=9) | {"obs_time": np.full(9, t)}
        for seed, t in enumerate([70, 10, 20])
    ]
    report = etmtool.pool([etmtool.dfs(dump) for dump in dumps])
    report.tables["types"] = {}
    (axes,) = draw(report).axes
    totals = report.tables["cycles"]["dfs_total"]
    assert axes.get_xlabel() == "model time"
    assert axes.lines[0].get_xydata().tolist() == [
        [10, totals[1]],
        [20, totals[2]],
        [70, totals[0]],
    ]


def test_twin():
    report = twin(cycles=15, workers=1)
    keys = ("rmse_analysis", "spread_analysis")
    expected = {"root mean square": columns(report.tables["history"], *keys)}
    assert_drawn(report, expected | {"after spin-up": columns(report.tables["variants"], *keys)})


def test_checkup():
    first = etmtool.checkup(GLOBE, plot=True)
    ratios = first.tables["types"]["consistency_weighted"]
    expected = {"predicted size": [[ratio] for ratio in ratios]}
    assert_drawn(first, expected | {"as the truth": [first.tables["sweep"]["member_score"]]})
    run = etmtool.pool([first, etmtool.checkup(GLOBE | {"Yb": 1.1 * GLOBE["Yb"]}, after=first)])
    cycles = run.tables["cycles"]
    expected = {"DFS, between": columns(cycles, "dfs", "dfs_lower", "dfs_upper")}
    expected |= {"distance": [cycles["distance_identity"]], "diagonal": [cycles["dpp_ratio"]]}
    expected |= {"number of T": [cycles["cond_transform"]]}
    assert_drawn(run, expected | {"members": [cycles["members_needed"]]}, tolerance=1e-4)
