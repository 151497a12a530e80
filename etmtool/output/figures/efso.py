"""Impacts and the sensitivity to R by type, and a map of the impacts."""

from matplotlib.figure import Figure

from etmtool.output.figures import parts
from etmtool.output.figures.maps import map_of
from etmtool.report.report import Report


def impact_label(report: Report) -> str:
    return "impact" + ("" if report.settings.get("norm", "weights") == "weights" else " (J/kg)")


def draw(figure: Figure, report: Report) -> None:
    types, label = report.tables.get("types", {}), impact_label(report)
    by_type = [
        parts.bars_of(types, "type", {"impact": ""}, f"{label}; negative helps"),
        parts.bars_of(types, "type", {"r_sensitivity": ""}, "sensitivity to R; negative: raise R"),
    ]
    parts.arrange(
        figure, 9.5, (2.6, by_type), (4, [map_of(report, "impact", "observations", label)])
    )
