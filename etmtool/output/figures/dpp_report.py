"""T and its histogram at up to three points, the ratio against its prediction, and its map."""

import re
from collections.abc import Mapping
from functools import partial
from math import isnan

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etmtool.arrays import Floats
from etmtool.output.figures import parts
from etmtool.output.figures.maps import map_of
from etmtool.output.figures.sections import section_of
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
    matrices = [partial(_matrix, portrait=portrait) for portrait in portraits]
    histograms = [_histogram_of(portrait) for portrait in portraits]
    prediction = _prediction_of(report)
    if report.analyses == 1:
        parts.arrange(figure, 11, (3.2, [*matrices, *histograms, prediction]))
        return
    where, section = map_of(report, "dpp_ratio"), section_of(report, "dpp_ratio")
    width = 14 if section else 11
    parts.arrange(
        figure, width, (3.1, matrices), (1.9, histograms), (3.2, [prediction, where, section])
    )


def _matrix(axes: Axes, portrait: Portrait) -> None:
    parts.matrix_scale(parts.matrix(axes, portrait.matrix, _title(portrait)), axes)


def _title(portrait: Portrait) -> str:
    matrix = portrait.matrix
    diagonal, others = matrix.diagonal().mean(), matrix[~np.eye(len(matrix), dtype=bool)]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = abs(diagonal) / np.sqrt(np.mean(others**2))
    return f"{portrait.title}\nratio {number(ratio)}, mean diagonal {diagonal:.2f}"


def _histogram_of(portrait: Portrait) -> parts.Draw | None:
    if portrait.histogram is None or portrait.estimate is None:
        return None
    name = re.split("[\n,]", portrait.title)[0]
    return partial(_histogram, shares=portrait.histogram, estimate=portrait.estimate, name=name)


def _histogram(axes: Axes, shares: Mapping[int, float], estimate: float, name: str) -> None:
    axes.bar(list(shares), [100 * share for share in shares.values()], 0.95, color="0.65")
    axes.axvline(estimate, color=COLOURS[1], label=r"$\sigma/\sqrt{k}$")
    axes.set(
        xlabel=r"$|T - \bar\lambda I|$, standardized", ylabel="entries (%)", xticks=range(-4, 5, 2)
    )
    axes.legend(loc="upper right")
    axes.set_title(parts.literal(name))


def _prediction_of(report: Report) -> parts.Draw | None:
    analyses = report.tables["analyses"]
    pairs = np.array([analyses["dpp_ratio_predicted"], analyses["dpp_ratio"]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    return partial(_prediction, pairs=pairs) if pairs.size else None


def _prediction(axes: Axes, pairs: Floats) -> None:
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
