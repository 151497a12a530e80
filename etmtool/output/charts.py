"""A history of cycles as rows of small charts, which both the page and the figure draw."""

from collections.abc import Mapping, Sequence

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.output.time_axis import TimeAxis, axis_of, round_ticks
from etmtool.report.report import Report
from etmtool.report.timeline import Fault, Series, Timeline

_OF_THE_TRANSFORM = {
    "distance_identity": "distance of T from I",
    "dpp_ratio": "diagonal ratio",
    "dfs": "DFS, between its bounds",
    "cond_transform": "condition number of T",
}
_OF_THE_FILTER = {
    "dfs_total": "total DFS",
    "largest_member_share": "largest member's share",
    "members": "members",
    "filter_misfit": "misfit of the settings",
}
_OF_A_TYPE = {
    "count": "observations used",
    "spread": "prior spread",
    "mean": "O-B mean",
    "consistency": "consistency",
}
_BOUNDS = {"dfs": ("dfs_lower", "dfs_upper")}
_LEAST_TOP = {"filter_misfit": 0.01, "count": 2}  # so that rounding does not fill a chart
_LOG_FROM = 100  # times the median: one such value would flatten all the others
_COLUMNS = 150  # into which a longer history is gathered, keeping the extremes of each
_MOST_DOTTED = 60  # cycles


@bundle
class Chart:
    """One figure over the cycles. Its points are rows (place, value), within its limits."""

    title: str
    series: Series
    limits: tuple[float, float]
    is_log: bool
    ticks: dict[float, str]
    line: Floats  # broken by rows of NaN
    dots: Floats
    bounds: list[Floats]  # as lines
    usual: Floats  # boxes, as rows (start, end, low, high)
    faults: Floats  # the points at which this figure is at fault


@bundle
class Row:
    title: str
    charts: list[Chart]
    faulty: Ints  # the cycles to flag above each chart


@bundle
class History:
    timeline: Timeline
    axis: TimeAxis
    overall: list[Row]
    types: list[Row]  # those with the latest faults first
    types_left_out: int


def history_of(report: Report, most_types: int) -> History | None:
    """Return the charts of the report's history, or None if it has none."""
    if "history" not in report.plot_data:
        return None
    return charts_of(report.plot_data["history"](), most_types)


def charts_of(timeline: Timeline, most_types: int) -> History:
    axis = axis_of(timeline)
    by_type: dict[str | None, list[Fault]] = {name: [] for name in (None, *timeline.types)}
    for fault in timeline.faults:
        by_type.setdefault(fault.type, []).append(fault)
    overall = []
    for title, keys in (("The transform", _OF_THE_TRANSFORM), ("The filter", _OF_THE_FILTER)):
        if charts := _charts(axis, timeline.figures, keys, by_type[None]):
            overall.append(Row(title, charts, _cycles_of(timeline.faults)))
    names = sorted(timeline.types, key=lambda name: -_cycles_of(by_type[name]).max(initial=-1))
    types = []
    for name in names[:most_types]:
        charts = _charts(axis, timeline.types[name], _OF_A_TYPE, by_type[name])
        types.append(Row(name, charts, _cycles_of(by_type[name])))
    return History(timeline, axis, overall, types, len(names) - len(types))


def _cycles_of(faults: Sequence[Fault]) -> Ints:
    return np.unique(np.array([fault.cycle for fault in faults], np.intp))


def _charts(
    axis: TimeAxis,
    figures: Mapping[str, Series],
    titles: Mapping[str, str],
    faults: Sequence[Fault],
) -> list[Chart]:
    charts = []
    for key, title in titles.items():
        if key not in figures or not np.isfinite(figures[key].values).any():
            continue
        series = figures[key]
        bounds = [figures[bound].values for bound in _BOUNDS.get(key, ()) if bound in figures]
        limits, is_log = _scale(key, series, bounds)
        values = np.clip(series.values, *limits)
        faulty = _cycles_of([fault for fault in faults if fault.key == key])
        chart = Chart(
            title,
            series,
            limits,
            is_log,
            _log_ticks(*limits) if is_log else round_ticks(*limits, 3, key in ("count", "members")),
            line=_line(axis, values),
            dots=_dots(axis, values),
            bounds=[_line(axis, np.clip(bound, *limits)) for bound in bounds],
            usual=_boxes(axis, series.usual, limits),
            faults=np.c_[axis.places[faulty], np.nan_to_num(values[faulty], nan=limits[0])],
        )
        charts.append(chart)
    return charts


def _scale(key: str, series: Series, bounds: Sequence[Floats]) -> tuple[tuple[float, float], bool]:
    """Return limits that hold the values and a typical usual range, and if the scale is of logs."""
    shown = np.concatenate([series.values, *bounds])
    shown = shown[np.isfinite(shown)]
    is_signed = key == "mean"
    least_top = _LEAST_TOP.get(key, 0)
    has_outlier = shown.max() > _LOG_FROM * max(np.median(shown), least_top)
    if has_outlier and shown.min() > 0 and not is_signed:
        return (shown.min() / 2, shown.max() * 2), True
    for side in () if series.usual is None else series.usual:
        if np.isfinite(side).any():
            shown = np.append(shown, np.median(side[np.isfinite(side)]))
    low = min(shown.min(), 0) if is_signed else 0
    high = max(shown.max(), least_top)
    margin = 0.08 * (high - low) or 1
    return (low - margin if is_signed else 0, high + margin), False


def _log_ticks(low: float, high: float) -> dict[float, str]:
    powers = round_ticks(np.log10(low), np.log10(high), 3, is_whole=True)
    return {10**power: f"{10**power:g}" for power in powers}


def _columns(axis: TimeAxis) -> Ints:
    """Return the column into which each cycle is gathered; in a short history, each has its own."""
    if len(axis.places) <= 2 * _COLUMNS:
        return np.arange(len(axis.places))
    start, end = axis.limits
    return ((axis.places - start) / (end - start) * _COLUMNS).astype(np.intp)


def _is_joined(axis: TimeAxis, values: Floats) -> Mask:
    """Say of each cycle whether a line leads to it from the one before."""
    is_known = ~np.isnan(values)
    return is_known & np.r_[False, is_known[:-1]] & ~axis.is_after_gap


def _line(axis: TimeAxis, values: Floats) -> Floats:
    is_joined = _is_joined(axis, values)
    cycles = np.flatnonzero(is_joined | np.r_[is_joined[1:], False])
    pieces = np.cumsum(~is_joined)
    groups = (pieces + _columns(axis))[cycles]  # both only grow, so a step in either shows
    by_value = cycles[np.lexsort((values[cycles], groups))]
    is_least = np.diff(groups, prepend=-1) > 0
    is_greatest = np.roll(is_least, -1)
    is_end = ~is_joined | ~np.r_[is_joined[1:], False]
    kept = np.union1d(by_value[is_least | is_greatest], cycles[is_end[cycles]])
    breaks = np.flatnonzero(np.diff(pieces[kept])) + 1
    return np.insert(np.c_[axis.places[kept], values[kept]], breaks, np.nan, axis=0)


def _dots(axis: TimeAxis, values: Floats) -> Floats:
    """Return every point of a short history, and of a long one those that no line reaches."""
    is_dotted = ~np.isnan(values)
    if len(values) > _MOST_DOTTED:
        is_joined = _is_joined(axis, values)
        is_dotted &= ~is_joined & ~np.r_[is_joined[1:], False]
    return np.c_[axis.places[is_dotted], values[is_dotted]]


def _boxes(axis: TimeAxis, usual: Floats | None, limits: tuple[float, float]) -> Floats:
    if usual is None:
        return np.empty((0, 4))
    judged = np.flatnonzero(~np.isnan(usual).any(axis=0))
    groups = (np.cumsum(axis.is_after_gap) + _columns(axis))[judged]
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    start, end = axis.cells[:, judged]
    low, high = np.clip(usual[:, judged], *limits)
    least, greatest = np.minimum.reduceat, np.maximum.reduceat
    return np.c_[
        least(start, firsts), greatest(end, firsts), least(low, firsts), greatest(high, firsts)
    ]
