"""T and its histogram at up to three points, the ratio against its prediction, and its map."""

from math import isnan

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.output.figures import parts
from etmtool.output.figures.maps import where
from etmtool.output.figures.style import COLOURS
from etmtool.report.report import Portrait, Report
from etmtool.report.wording import number


def draw(figure: Figure, report: Report) -> None:
    portraits: list[Portrait] = report.plot_data["portraits"]
    if not report.plot_data.get("is_filters_own", True):
        ratio = float(report.summary["filter_dpp_ratio"])
        own = "is unknown" if isnan(ratio) else f"has a diagonal ratio of {number(ratio)}"
        caveat = f"This is the symmetric T. Your filter's own {own}."
        figure.supxlabel(caveat, fontsize=9.5, fontweight="bold")
    if report.analyses == 1:
        figure.set_size_inches(11, 3.6)
        first, second, third = figure.subplots(1, 3)
        parts.matrix_scale(parts.matrix(first, portraits[0].matrix, _title(portraits[0])), first)
        _histogram(second, portraits[0])
        _prediction(third, report)
        return
    figure.set_size_inches(10, 9)
    top, bottom = parts.rows(figure, 5, 3)
    grid = top.subplots(2, len(portraits), squeeze=False, height_ratios=(3, 1.7))
    for (above, below), portrait in zip(grid.T, portraits, strict=True):
        image = parts.matrix(above, portrait.matrix, _title(portrait))
        _histogram(below, portrait)
    parts.matrix_scale(image, grid[0].tolist(), shrink=0.8)
    left, right = bottom.subplots(1, 2, width_ratios=(1, 2))
    _prediction(left, report)
    where(right, report.tables["analyses"], "dpp_ratio", "diagonal ratio", "log")


def _title(portrait: Portrait) -> str:
    matrix = portrait.matrix
    diagonal, others = matrix.diagonal().mean(), matrix[~np.eye(len(matrix), dtype=bool)]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = abs(diagonal) / np.sqrt(np.mean(others**2))
    return f"{portrait.title}\nratio {number(ratio)}, mean diagonal {diagonal:.2f}"


def _histogram(axes: Axes, portrait: Portrait) -> None:
    if portrait.histogram is None or portrait.estimate is None:
        parts.say(axes, "all entries are alike")
        return
    shares = [100 * share for share in portrait.histogram.values()]
    axes.bar(list(portrait.histogram), shares, 0.95, color="0.65")
    axes.axvline(portrait.estimate, color=COLOURS[1], label=r"$\sigma/\sqrt{k}$")
    axes.set(
        xlabel=r"$|T - \bar\lambda I|$, standardized", ylabel="entries (%)", xticks=range(-4, 5, 2)
    )
    axes.legend(loc="upper right")


def _prediction(axes: Axes, report: Report) -> None:
    analyses = report.tables["analyses"]
    pairs = np.array([analyses["dpp_ratio_predicted"], analyses["dpp_ratio"]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.size == 0:
        is_diagonal = np.isinf(analyses["dpp_ratio"]).all()
        parts.say(axes, "T is the identity" if is_diagonal else "no ratio is predicted for this T")
        return
    ends = [min(pairs.min(), 10) / 1.5, max(pairs.max(), 10) * 1.5]
    axes.plot(ends, ends, color="grey", linewidth=0.8, label="equal")
    axes.axhline(10, color="black", linestyle="--", linewidth=1, label="predominant from 10")
    shown = pairs[:, parts.thinned(pairs.shape[1])]
    axes.plot(*shown, "o", markersize=3, color="0.3", rasterized=True)
    axes.set(xlabel=r"predicted ratio $\bar\lambda\sqrt{k}/\sigma$", ylabel="measured ratio")
    axes.set(xlim=ends, ylim=ends)
    parts.log_scale(axes, "x")
    parts.log_scale(axes, "y")
    parts.legend_above(axes, 2)
