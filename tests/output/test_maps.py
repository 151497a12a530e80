"""Maps and sections say how they join levels, and draw what they say."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from synthetic import random_dump

import etmtool
from etmtool.output.figures.maps import map_of
from etmtool.output.figures.sections import section_of
from etmtool.report.report import Report

SIGMA = np.array([0.2, 0.5, 0.9])
LAT, LON = np.array([-60.0, -30, 0, 30, 60]), np.array([-135.0, -45, 45, 135])
RANDOM = np.random.default_rng(4)
VALUES = RANDOM.uniform(2, 90, (3, 5, 4))
# Over these mountains the lowest level is above the plains' middle one.
SURFACE = RANDOM.uniform(5e4, 1e5, (5, 4))
TERRAIN = SIGMA[:, None, None] * SURFACE


def on_grid(rows=np.s_[:], settings=None, **columns):
    columns = {"lat": LAT[:, None], "lon": LON % 360, "n_obs": 1} | columns
    table = {key: np.broadcast_to(v, VALUES.shape).ravel()[rows] for key, v in columns.items()}
    settings = {"at": "state"} | (settings or {})
    return Report("dfs", "", 5, 60, {}, settings, [], tables={"analyses": table})


def drawn(panel):
    """The axes of a panel, the values of its colours, and its note."""
    axes = Figure().subplots()
    panel(axes)
    return axes, axes.collections[0].get_array().filled(np.inf), axes.texts[0].get_text()


@pytest.mark.parametrize(
    ("key", "word", "join"),
    [("dpp_ratio", "least", np.min), ("dfs", "largest", np.max), ("impact", "sum", np.sum)],
)
def test_a_map_and_a_section_join_values_as_they_say(key, word, join):
    report = on_grid(RANDOM.permutation(60), pressure=TERRAIN, **{key: VALUES})
    _, colours, note = drawn(map_of(report, key))
    assert note == f"{word} at each place, over all levels"
    assert colours == pytest.approx(join(VALUES, axis=0))
    axes, colours, note = drawn(section_of(report, key))
    assert note == f"{word} over longitude"
    assert colours == pytest.approx(join(VALUES, axis=2))
    edges, levels = axes.collections[0].get_coordinates()[:, 0, 1], SIGMA * np.median(SURFACE) / 100
    assert edges[1:-1].tolist() == pytest.approx(np.sqrt(levels[1:] * levels[:-1]), rel=1e-3)
    assert axes.yaxis_inverted()


@pytest.mark.parametrize(
    ("levels", "label", "order"),
    [([-5, -50, -400], "depth (m)", 1), ([900, 500, 10], "height (m)", -1)],
)
def test_the_surface_of_the_sea_is_at_the_top_and_the_ground_at_the_bottom(levels, label, order):
    is_wet = np.ones(VALUES.shape, bool)
    is_wet[2, 0] = is_wet[1:, 3, :2] = False
    report = on_grid(is_wet.ravel(), height=np.reshape(levels, (3, 1, 1)), dpp_ratio=VALUES)
    axes, colours, _ = drawn(section_of(report, "dpp_ratio"))
    assert (axes.get_ylabel(), axes.yaxis_inverted()) == (label, order == 1)
    assert colours == pytest.approx(np.where(is_wet, VALUES, np.inf).min(axis=2)[::order])


def test_columns_without_the_top_level_keep_their_own_levels():
    is_kept = np.ones(VALUES.shape, bool)
    is_kept[0, 1] = False
    pressure = SIGMA[:, None, None] * (9e4 + SURFACE / 10)
    colours = drawn(section_of(on_grid(is_kept.ravel(), pressure=pressure, dfs=VALUES), "dfs"))[1]
    assert colours[:, 1] == pytest.approx([np.inf, *VALUES[1:, 1].max(axis=1)])


def test_one_level_is_named_and_has_no_section():
    report = on_grid(np.s_[:20], pressure=5e4, dfs=VALUES)
    _, colours, note = drawn(map_of(report, "dfs"))
    assert (note, section_of(report, "dfs")) == ("at pressure 500 hPa", None)
    assert colours == pytest.approx(VALUES[0])


def test_a_full_level_marks_its_column_and_an_unobserved_one_does_not():
    lost, counts = VALUES / 100, np.ones(VALUES.shape)
    lost[1, 0, 0] = lost[1, 2, 2] = np.nan
    counts[1, 2, 2] = counts[:, 4, 3] = 0
    report = on_grid(pressure=TERRAIN, dfs_shortfall=lost, n_obs=counts)
    axes, colours, note = drawn(map_of(report, "dfs_shortfall"))
    assert np.argwhere(~axes.collections[1].get_array().mask).tolist() == [[0, 0]]
    assert colours[2, 2] == pytest.approx(VALUES[::2, 2, 2].max())
    assert (colours[4, 3], note.splitlines()[1]) == (np.inf, "blank if unobserved")


def test_a_sample_says_so_and_its_least_ratios_lie_on_top():
    rows = RANDOM.permutation(60)[:14]
    report = on_grid(rows, {"sample": 14}, pressure=TERRAIN, dpp_ratio=VALUES)
    _, dots, note = drawn(map_of(report, "dpp_ratio"))
    assert note.endswith("over sampled levels")
    assert (np.diff(dots) < 0).all()
    assert dots[-1] == drawn(section_of(report, "dpp_ratio"))[1].min() == VALUES.ravel()[rows].min()


def test_observations_that_share_a_place_add_up_to_the_dfs():
    dump = random_dump() | {"obs_coords": np.arange(12) // 3}
    report = etmtool.dfs(dump, plot=True)
    axes = Figure().subplots()
    map_of(report, "dfs_self", "observations")(axes)
    assert axes.get_ylabel().endswith("sum at each place")
    assert len(axes.lines[0].get_ydata()) == 4
    assert axes.lines[0].get_ydata().sum() == pytest.approx(report.summary["dfs"])


def test_a_map_is_cut_to_the_region_with_values_even_across_the_date_line():
    ratios = np.where((LAT[:, None] >= 0) & (np.abs(LON) > 90), VALUES, np.inf)
    axes, dots, _ = drawn(map_of(on_grid(pressure=TERRAIN, dpp_ratio=ratios), "dpp_ratio"))
    assert sorted(dots) == sorted(VALUES[:, 2:, ::3].min(axis=0).ravel())
    assert axes.get_xlim() == pytest.approx((135, 225), abs=10)
