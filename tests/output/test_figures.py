"""Every figure, for every geometry: it is drawn, labelled, and its texts stay apart."""

import re
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from shortcuts import pooled_with_twin
from synthetic import line_dump, random_dump, save, sphere_dump

import etmtool
from etmtool.output.figures import draw


def with_forecast(dump):
    count = len(dump["Xb"])
    places = {
        name.replace("state", "forecast"): v for name, v in dump.items() if name.startswith("state")
    }
    return dump | places | {"Xf": dump["Xb"], "e_new": np.ones(count), "e_old": np.arange(count)}


PLANE = np.indices((5, 6)).reshape(2, -1).T
RING = line_dump() | {"obs_coords": np.arange(20), "localize": "boxcar:2.5"}
DUMPS = {
    "sphere": sphere_dump(obs=60) | {"localize": "gaussian:1500km"},
    "line": line_dump() | {"localize": "gaussian:2"},
    "plane": random_dump(obs=15, state=30)
    | {"obs_coords": PLANE[::2], "state_coords": PLANE, "localize": "boxcar:2"},
    "nowhere": random_dump(),
    "no spread": random_dump() | {"Yb": np.ones((12, 6))},
}
REPORTS = {
    "transform": lambda dump: etmtool.transform(
        dump, variant="symmetric,one-sided,denkf", plot=True
    ),
    "dpp-report": lambda dump: etmtool.dpp_report(dump, plot=True),
    "dfs": lambda dump: etmtool.dfs(dump, plot=True),
    "conditioning": etmtool.conditioning,
    "innovations": lambda dump: etmtool.innovations(dump, plot=True),
    "audit": lambda dump: etmtool.audit(dump | {"Ya": 0.9 * dump["Yb"] + 1}, plot=True),
    "efso": lambda dump: etmtool.efso(with_forecast(dump)),
}


def assert_readable(figure):
    FigureCanvasAgg(figure).draw()
    texts = []
    for axes in figure.axes:
        if not axes.axison:
            continue
        assert axes.get_xlabel() or axes.get_label() == "<colorbar>"
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label]
        texts += axes.get_legend().get_texts() if axes.get_legend() else []
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
            texts += [label for place, label in ticks if low <= place <= high]
    boxes = [
        (text.get_text(), text.get_window_extent().padded(-1)) for text in texts if text.get_text()
    ]
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []


@pytest.mark.slow
@pytest.mark.parametrize("geometry", DUMPS)
@pytest.mark.parametrize("command", REPORTS)
def test_each_command_on_each_geometry(command, geometry):
    assert_readable(draw(REPORTS[command](DUMPS[geometry])))


@pytest.mark.parametrize("over", ["localization", "members", "thinning", "inflation"])
@pytest.mark.slow
def test_sweeps(over):
    assert_readable(draw(etmtool.sweep(DUMPS["sphere"], over=over)))


@pytest.mark.parametrize("make", [etmtool.dfs, etmtool.efso])
def test_pooled_cycles(make):
    assert_readable(
        draw(etmtool.pool([make(with_forecast(sphere_dump(seed))) for seed in range(3)]))
    )


def test_the_sample_s_three_regimes_are_drawn(sphere):
    figure = draw(etmtool.dpp_report(sphere, plot=True))
    diagonals = [
        axes.images[0].get_array().diagonal().mean() for axes in figure.axes if axes.images
    ]
    assert diagonals == pytest.approx([0.39, 0.69, 0.99], abs=0.04)


def test_points_are_called_dense_or_remote_only_if_they_are(sphere):
    def kinds(dump):
        names = etmtool.dfs(dump, plot=True).plot_data["spectra"]
        return [name.split(",")[0] for name in names]

    assert kinds(sphere) == ["dense", "middling", "remote"]
    assert kinds(RING) == ["most changed", "middling", "less changed"]


def test_bounds_are_a_band_where_every_analysis_has_the_same_count():
    figure = draw(etmtool.dfs(RING, plot=True))
    assert_readable(figure)
    (axes,) = [axes for axes in figure.axes if "DFS from 5 observations" in axes.get_ylabel()]
    edge = axes.collections[0].get_paths()[0].vertices
    for x, dfs in axes.lines[0].get_xydata():
        near = (np.arange(-2, 3) + int(x)) % 20
        rows = RING["Yb"][near] - RING["Yb"][near].mean(axis=1, keepdims=True)
        gamma = np.linalg.svdvals(rows / np.sqrt(5 * RING["R"][near, None])) ** 2
        total, band = gamma.sum(), edge[edge[:, 0] == x, 1]
        assert dfs == pytest.approx((gamma / (1 + gamma)).sum())
        assert band.min() == pytest.approx(total**2 / (total + (gamma**2).sum()))
        assert band.max() == pytest.approx(5 * total / (5 + total))


def test_each_transform_s_panel_carries_the_figures_of_the_matrix_that_it_shows():
    panels = [axes for axes in draw(REPORTS["transform"](RING)).axes if axes.images]
    assert len(panels) == 3
    for axes in panels:
        matrix = np.asarray(axes.images[0].get_array())
        rest = np.sqrt(np.mean(matrix[~np.eye(6, dtype=bool)] ** 2))
        shown = [float(line.split()[-1]) for line in axes.get_title().splitlines()[1:]]
        expected = np.linalg.norm(matrix - np.eye(6)), abs(matrix.diagonal().mean()) / rest
        assert shown == pytest.approx(expected, rel=6e-3)


def test_the_figure_says_if_the_filter_s_transform_is_another():
    rotating = draw(etmtool.dpp_report(RING, filter_variant="rotated", plot=True))
    assert "Your filter's own" in rotating.get_supxlabel()
    assert not draw(etmtool.dpp_report(RING, plot=True)).get_supxlabel()


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
@pytest.mark.slow
def test_formats_and_names_that_look_like_mathematics(run, tmp_path, ending, start):
    path = save(tmp_path / r"$\bad{$.h5", random_dump() | {"obs_type": [r"$\frac$"] * 12})
    run("dfs", path, "--plot", tmp_path / f"a.{ending}")
    run("twin", "--cycles", 9, "--plot", tmp_path / f"b.{ending}")
    assert all((tmp_path / f"{name}.{ending}").read_bytes().startswith(start) for name in "ab")
    assert "ends in .png" in run("dfs", path, "--plot", tmp_path / "a.gif", status=2).stderr


def test_dense_is_where_the_observations_weigh_most_and_not_where_t_changes_most():
    places = np.concatenate([np.linspace(0, 3, 60), np.linspace(40, 43, 15), [80, 81], [120]])
    dump = random_dump(obs=78) | {"obs_coords": places, "state_coords": [1, 41, 80, 120, 123]}
    dump["R"] *= np.where(np.isin(places, [80, 81]), 1e-4, 50)
    report = etmtool.dpp_report(dump, localize="gaussian:2", plot=True)
    assert report.tables["analyses"]["lambda_mean"].argmin() == 2
    panels = [axes for axes in draw(report).axes if axes.images]
    titles = [re.split("[\n,] ?", axes.get_title()) for axes in panels]
    assert titles[0][:3] == ["dense", "(1)", "60 observations"]
    assert [title[0] for title in titles[1:]] == ["middling", "remote"]
    counts = [int(title[2].split()[0]) for title in titles]
    assert counts[0] > counts[1] > counts[2]
    ratio = float(titles[0][3].removeprefix("ratio "))
    assert ratio == pytest.approx(report.tables["analyses"]["dpp_ratio"][0], rel=6e-3)


@pytest.mark.parametrize(
    "make",
    [
        *(REPORTS[name] for name in ("dpp-report", "dfs", "conditioning", "innovations")),
        lambda dump: pooled_with_twin(etmtool.dfs(dump, by="level")),
        lambda dump: etmtool.sweep(dump, over="inflation"),
        lambda dump: etmtool.sweep(dump, over="localization"),
    ],
)
def test_a_colour_means_one_thing_in_a_figure(make):
    meanings = {}
    for axes in draw(make(DUMPS["sphere"])).axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            shape = handle[0] if isinstance(handle, tuple) else handle
            colour = shape.get_color() if hasattr(shape, "get_color") else shape.get_facecolor()
            if len(set(rgb := to_rgb(colour))) > 1:  # black and grey are no colours
                assert meanings.setdefault(rgb, label) == label
    assert meanings


@pytest.mark.slow
@pytest.mark.parametrize(("make", "sections"), [(etmtool.dpp_report, 1), (etmtool.dfs, 2)])
def test_a_grid_with_levels_gets_its_sections(make, sections):
    tapers = {"localize": "gaussian:3000km", "localize_vertical": "gaussian:0.5lnp"}
    report = make(sphere_dump(obs=60), grid=30, levels=["300hPa", "850hPa"], plot=True, **tapers)
    figure = draw(report)
    assert_readable(figure)
    assert [axes.get_ylabel() for axes in figure.axes].count("pressure (hPa)") == sections


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["nowhere", "no spread"])
@pytest.mark.parametrize("command", REPORTS)
def test_no_panel_is_empty(command, geometry):
    panels = draw(REPORTS[command](DUMPS[geometry])).axes
    is_empty = [not axes.has_data() for axes in panels if axes.axison or axes.texts]
    assert not any(is_empty) or len(panels) == 1


@pytest.mark.slow
def test_a_type_without_levels_gets_no_profile():
    dump = sphere_dump(obs=60)
    del dump["obs_height"]
    dump["obs_pressure"] = np.where(
        dump["obs_type"] == dump["obs_type"][0], np.nan, dump["obs_pressure"]
    )
    figure = draw(etmtool.innovations(dump, plot=True))
    assert_readable(figure)
    layers = [[label.get_text() for label in axes.get_yticklabels()] for axes in figure.axes]
    assert ["unknown"] not in layers
    assert sum("hPa" in names[0] for names in layers) == len(set(dump["obs_type"])) - 1
