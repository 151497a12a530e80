"""A history as SVG inside the page, which stays sharp at any width and is quick for many types."""

from dataclasses import dataclass

import numpy as np

from etmtool.arrays import Floats
from etmtool.output.charts import Chart, History, Row
from etmtool.output.page.grids import Grid
from etmtool.report.wording import counted_noun, number

MOST_TYPES = 100
_WIDTH, _HEIGHT = 1000, 100  # of the template's viewBox
_OPEN_TYPES = 6  # the others are folded away, unless this cycle has a fault in them
_MOST_LISTED = 6  # cycles with a fault
_MOST_FINDINGS = 3  # of each


@dataclass(frozen=True)
class Drawing:
    title: str
    latest: str  # its value in words
    ticks: dict[str, str]  # labels by their distance from the top, in percent
    paths: dict[str, str]  # by CSS class, from the back to the front


@dataclass(frozen=True)
class Strip:
    title: str
    remark: str  # on its faults
    drawings: list[Drawing]


@dataclass(frozen=True)
class DrawnHistory:
    lead: str
    axis_label: str
    cycle: str  # whose values are given in words
    ticks: dict[str, str]  # labels by their distance from the left, in percent
    gaps: str  # a path
    faults: Grid | None
    overall: list[Strip]
    open_types: list[Strip]
    folded_types: list[Strip]
    types_left_out: int

    @property
    def titles(self) -> list[str]:
        return [each.title for strip in self.overall + self.open_types for each in strip.drawings]


def drawn(history: History) -> DrawnHistory:
    axis = history.axis
    cycle = history.timeline.current
    if cycle is None:
        cycle = len(axis.places) - 1
    open_types: list[Strip] = []
    folded_types: list[Strip] = []
    for place, row in enumerate(history.types):
        remark = f"a fault in {counted_noun(len(row.faulty), 'cycle')}" if len(row.faulty) else ""
        strips = open_types if place < _OPEN_TYPES or cycle in row.faulty else folded_types
        strips.append(_strip(history, row, cycle, remark))
    gaps = _across(history, axis.gaps)
    return DrawnHistory(
        _lead(history),
        axis.label,
        axis.names[cycle],
        {f"{_across(history, at) / _WIDTH:.1%}": label for at, label in axis.ticks.items()},
        "".join(f"M{start:.0f} 0H{end:.0f}V{_HEIGHT}H{start:.0f}z" for start, end in gaps),
        _faults(history),
        [_strip(history, row, cycle) for row in history.overall],
        open_types,
        folded_types,
        history.types_left_out,
    )


def _lead(history: History) -> str:
    names = history.axis.names
    if len(names) == 1:
        return f"One cycle so far: {names[0]}."
    lead = f"{len(names):,} cycles, from {names[0]} to {names[-1]}"
    if gaps := len(history.axis.gaps):
        lead += f", with {counted_noun(gaps, 'gap')}"
    faulty = len({fault.cycle for fault in history.timeline.faults})
    return (
        f"{lead}. There was a fault in {faulty:,} of them." if faulty else f"{lead}, and no fault."
    )


def _faults(history: History) -> Grid | None:
    findings: dict[int, list[str]] = {}
    for fault in history.timeline.faults:
        findings.setdefault(fault.cycle, []).append(fault.finding)
    if not findings:
        return None
    rows = []
    for cycle in sorted(findings, reverse=True)[:_MOST_LISTED]:
        said = findings[cycle][:_MOST_FINDINGS]
        if more := len(findings[cycle]) - len(said):
            said.append(f"And {more:,} more.")
        rows.append([history.axis.names[cycle], " ".join(said)])
    return Grid("The latest faults", ["cycle", "faults"], [True, True], rows, {})


def _strip(history: History, row: Row, cycle: int, remark: str = "") -> Strip:
    flagged = np.unique(_across(history, history.axis.places[row.faulty]).round())
    flags = "".join(f"M{place:.0f} -9v8" for place in flagged)
    drawings = []
    for chart in row.charts:
        ticks = {f"{_down(chart, at) / _HEIGHT:.0%}": label for at, label in chart.ticks.items()}
        paths = {
            "grid": "".join(f"M0 {_down(chart, at):.0f}H{_WIDTH}" for at in chart.ticks),
            "usual": _boxes(history, chart),
            "bound": "".join(_line(history, chart, bound) for bound in chart.bounds),
            "value": _line(history, chart, chart.line),
            "dots": _dots(history, chart, chart.dots),
            "flags": flags,
            "at-fault": _dots(history, chart, chart.faults),
        }
        paths = {name: path for name, path in paths.items() if path}
        drawings.append(Drawing(chart.title, _in_words(chart, cycle), ticks, paths))
    return Strip(row.title, remark, drawings)


def _in_words(chart: Chart, cycle: int) -> str:
    value = chart.series.values[cycle]
    return "" if np.isnan(value) else number(float(value))


def _across(history: History, places: Floats | float) -> Floats:
    start, end = history.axis.limits
    return _WIDTH * (np.asarray(places) - start) / (end - start)


def _down(chart: Chart, values: Floats | float) -> Floats:
    scaled = np.log if chart.is_log else np.asarray
    low, high = scaled(chart.limits)
    return np.asarray(_HEIGHT * (high - scaled(values)) / (high - low))


def _pairs(history: History, chart: Chart, points: Floats) -> list[str]:
    across = _across(history, points[:, 0]).tolist()
    down = _down(chart, points[:, 1]).tolist()
    return [f"{x:.0f} {y:.0f}" for x, y in zip(across, down, strict=True)]


def _line(history: History, chart: Chart, points: Floats) -> str:
    pieces = " ".join(_pairs(history, chart, points)).split(" nan nan ")
    return "".join(f"M{piece}" for piece in pieces if piece)


def _dots(history: History, chart: Chart, points: Floats) -> str:
    return "".join(f"M{pair}h0" for pair in dict.fromkeys(_pairs(history, chart, points)))


def _boxes(history: History, chart: Chart) -> str:
    boxes = np.c_[_across(history, chart.usual[:, :2]), _down(chart, chart.usual[:, 2:])]
    return "".join(
        f"M{start} {low}H{end}V{high}H{start}z"
        for start, end, low, high in boxes.round().astype(int).tolist()
    )
