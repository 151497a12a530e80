"""A history's charts: their values, gaps and marks, on the page and in the figure."""

import html
import re
from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO

import numpy as np
import pytest
from matplotlib.figure import Figure

from etmtool.output.charts import charts_of
from etmtool.output.figures import history
from etmtool.output.page import page_writer
from etmtool.output.time_axis import axis_of
from etmtool.report.report import Report
from etmtool.report.timeline import Fault, Series, Timeline

NAN = np.nan
START = datetime(2026, 2, 27, tzinfo=UTC).timestamp()
NAME = r"<script>$\frac$"


def at_hours(hours, calendar="standard", start=START):
    times = start + 3600.0 * np.array(hours)
    return Timeline([f"dump {i}" for i in range(len(times))], times, calendar, {}, {})


def five_cycles():
    """The third of six is missing. One type vanishes in the last, and the second has a fault."""
    figures = {"cond_transform": 5, "dfs_upper": 9, "dfs": 6, "dfs_lower": 4, "dpp_ratio": 12}
    figures = {key: Series(size + np.arange(5.0)) for key, size in figures.items()}
    figures["distance_identity"] = Series(np.array([1, 2, 3, 2.5, 1.5]))
    usual = np.array([[NAN, NAN, NAN, 20, 25], [NAN, NAN, NAN, 60, 55]])
    types = {
        "sonde": {"count": Series(np.full(5, 7.0)), "mean": Series(np.array([-1, NAN, 2, 1, 0.5]))},
        NAME: {"count": Series(np.array([40.0, 44, 36, 42, 0]), usual)},
    }
    faults = [Fault(1, "Member 7 repeats."), Fault(4, f"{NAME} has vanished.", "count", NAME)]
    return replace(at_hours([0, 6, 18, 24, 30]), figures=figures, types=types, faults=faults)


def page_with(timeline):
    pytest.importorskip("jinja2")
    report = Report("inspect", "dump.h5", 5, 0, {"total": 0}, {}, [], findings=["Fine."])
    report.plot_data["history"] = lambda: timeline
    page_writer("etmtool")(report, file := BytesIO())
    return file.getvalue().decode()


def read_off(chart, name):
    """Return each piece of a chart's path, as rows of hours and values, by the ticks' labels."""
    ticks = np.array(re.findall(r'class="y" x="-5" y="(\d+)%">([^<]*)', chart), float)
    value_at = np.poly1d(np.polyfit(*ticks.T, 1))
    assert value_at(0) > value_at(100)  # larger is higher
    days = dict(re.findall(r'<text x="([\d.]+)%"[^>]*>(2[78]) Feb', chart))
    hour_at = np.poly1d(np.polyfit([10 * float(x) for x in days], [0, 24], 1))
    path = re.search(f'class="{name}" d="M([^"]*)', chart)[1]
    pieces = [re.findall(r"-?\d+", re.sub(r"h0|v\d+|H\d+z", "", each)) for each in path.split("M")]
    points = [np.array(piece, float).reshape(-1, 2) for piece in pieces]
    return [np.c_[hour_at(each[:, 0]).round(), value_at(each[:, 1])] for each in points]


def test_the_page_draws_the_values_the_usual_range_the_gap_and_the_faults():
    text = page_with(five_cycles())
    charts = text.split("<figure>")[1:]
    titles = [re.search("<figcaption>(.*?) <b>(.*?)</b>", chart).groups() for chart in charts]
    assert titles == [
        ("distance of T from I", "1.5"),
        ("diagonal ratio", "16"),
        ("DFS, between its bounds", "10"),
        ("condition number of T", "9"),
        ("observations used", "0"),
        ("observations used", "7"),
        ("O-B mean", "0.5"),
    ]
    before, after = read_off(charts[0], "value")
    np.testing.assert_allclose(before, [[0, 1], [6, 2]], atol=0.04)
    np.testing.assert_allclose(after, [[18, 3], [24, 2.5], [30, 1.5]], atol=0.04)
    assert [piece[0, 1].round() for piece in read_off(charts[2], "bound")] == [4, 6, 9, 11]
    assert [flag[0, 0] for flag in read_off(charts[0], "flags")] == [6, 30]
    boxes = [[[21, 20], [27, 60]], [[27, 25], [33, 55]]]
    np.testing.assert_allclose(read_off(charts[4], "usual"), boxes, atol=0.7)
    np.testing.assert_allclose(read_off(charts[4], "at-fault"), [[[30, 0]]], atol=0.7)
    assert [i for i, chart in enumerate(charts) if 'class="at-fault"' in chart] == [4]
    assert 'class="flags"' not in charts[5]
    assert [len(piece) for piece in read_off(charts[6], "value")] == [3]
    assert 'id="gaps" class="gap" d="M333 0H500' in text  # hours 9 to 15, of -3 to 33
    assert "2026-02-27 00:00 to 2026-02-28 06:00, with 1 gap. There was a fault in 2" in text
    assert re.search("2026-02-27 06:00</td>\\s*<td[^>]*>Member 7 repeats", text)
    assert f"<h3>{html.escape(NAME)}" in text
    assert "<script" not in text


def test_only_the_figure_at_fault_is_marked():
    timeline = replace(five_cycles(), faults=[Fault(1, "Odd.", "mean", "sonde")])
    count, mean = charts_of(timeline, 6).types[0].charts
    assert count.faults.tolist() == []
    assert mean.faults.tolist() == [[START + 6 * 3600, mean.limits[0]]]  # it has no value there


def test_one_cycle_s_many_faults_do_not_hide_those_of_another():
    faults = [Fault(0, "Early."), *(Fault(3, f"Late {i}.") for i in range(50))]
    cells = re.findall("<td[^>]*>(.*?)</td>", page_with(replace(five_cycles(), faults=faults)))
    assert cells[1::2] == ["Late 0. Late 1. Late 2. And 47 more.", "Early."]


def test_the_numbers_are_those_of_the_cycle_that_was_run_again():
    text = page_with(replace(five_cycles(), current=2))
    assert "those of 2026-02-27 18:00" in text
    assert "from I <b>3</b>" in text


def test_the_figure_draws_the_same():
    timeline, figure = five_cycles(), Figure()
    history.draw(figure.subfigures(), charts_of(timeline, 6))
    figure.savefig(BytesIO(), dpi=20)  # which fails if the name is taken for mathematics

    def drawn(axes, label):
        (artist,) = [each for each in axes.get_children() if each.get_label() == label]
        if hasattr(artist, "get_xydata"):
            return (artist.get_xydata() - [START, 0]) / [3600, 1]
        return [
            (path.get_extents().get_points() - [START, 0]) / [3600, 1]
            for path in artist.get_paths()
        ]

    distance, count = figure.axes[0], figure.axes[4]
    expected = [[0, 1], [6, 2], [NAN, NAN], [18, 3], [24, 2.5], [30, 1.5]]
    np.testing.assert_allclose(drawn(distance, "each cycle"), expected)
    np.testing.assert_allclose(drawn(distance, "missing cycles"), [[[9, 0], [15, 1]]])
    np.testing.assert_allclose(drawn(distance, "a cycle with a fault")[:, 0], [6, 30])
    np.testing.assert_allclose(drawn(count, "the figure at fault"), [[30, 0]])
    boxes = [[[21, 20], [27, 60]], [[27, 25], [33, 55]]]
    np.testing.assert_allclose(drawn(count, "usual range"), boxes)


@pytest.mark.parametrize(
    ("hours", "gaps"),
    [
        ([0], []),
        ([0, 6], []),
        ([0, 6, 18], [[9, 15]]),
        ([0, 24, 30, 36], [[3, 21]]),
        ([0, 6.2, 11.9, 18, 24.3], []),
        ([*range(0, 60, 6), *range(60, 100)], []),  # the cycles become hourly
        ([*range(0, 60, 6), *range(60, 80), *range(81, 100)], [[79.5, 80.5]]),
    ],
)
def test_a_gap_is_where_cycles_are_missing(hours, gaps):
    assert ((axis_of(at_hours(hours)).gaps - START) / 3600).tolist() == gaps


@pytest.mark.parametrize(
    ("calendar", "days", "ticks"),
    [
        ("standard", [57, 58, 59, 60], {57: "27 Feb", 58: "28 Feb", 59: "1 Mar", 60: "2 Mar"}),
        ("360_day", [57, 58, 59, 60], {57: "28 Feb", 58: "29 Feb", 59: "30 Feb", 60: "1 Mar"}),
        ("360_day", range(200, 500), {270: "Oct", 360: "1971", 450: "Apr"}),
        ("noleap", range(10, 1200), {365: "1971", 730: "1972", 1095: "1973"}),
    ],
)
def test_dates_are_those_of_the_calendar(calendar, days, ticks):
    axis = axis_of(at_hours(24 * np.array(days), calendar, start=0))
    assert {place / 86400: label for place, label in axis.ticks.items()} == ticks


def test_without_dates_cycles_go_by_the_model_s_time_or_by_their_number():
    timeline = at_hours([1, 2, 4], None, start=0)
    axis = axis_of(timeline)
    assert (axis.label, axis.places[-1], len(axis.gaps)) == ("model time", 14400, 1)
    for times in (None, np.array([5.0, 5, 9])):
        axis = axis_of(replace(timeline, times=times))
        assert (axis.label, axis.ticks) == ("cycle", {1: "1", 2: "2", 3: "3"})


def test_a_long_history_is_thinned_but_keeps_each_spike_and_gap():
    hours = np.delete(np.arange(5001), 3000)
    values = np.random.default_rng(0).uniform(4, 5, 5000)
    values[[1234, 4321, 77, 79]] = 9, 1, NAN, NAN
    usual = np.array([values - 1, values + 0.1])
    timeline = replace(at_hours(hours), figures={"dfs": Series(values, usual)})
    (chart,) = charts_of(timeline, 1).overall[0].charts
    line = (chart.line - [START, 0]) / [3600, 1]
    assert len(line) < 320
    assert {(1234, 9), (4322, 1)} <= set(map(tuple, line))
    assert len(chart.usual) < 160
    assert (chart.usual[:, 2].min(), chart.usual[:, 3].max()) == (0, 9.1)
    breaks = np.flatnonzero(np.isnan(line[:, 0]))
    assert [(line[i - 1, 0], line[i + 1, 0]) for i in breaks] == [(76, 80), (2999, 3001)]
    assert chart.dots.tolist() == [[START + 78 * 3600, values[78]]]


def test_one_huge_value_does_not_flatten_the_rest():
    def chart(*values):
        timeline = replace(at_hours(range(4)), figures={"dpp_ratio": Series(np.array(values))})
        return charts_of(timeline, 1).overall[0].charts[0]

    assert chart(3, 4, 1e7, np.inf).is_log
    assert not chart(3, 4, 30, np.inf).is_log


def test_of_many_types_those_with_faults_come_first_and_the_others_are_folded():
    types = {f"t{i}": {"count": Series(np.full(3, 20.0))} for i in range(50)}
    faults = [Fault(2, "Gone.", "count", f"t{i}") for i in range(40, 48)]
    faults.append(Fault(0, "Gone.", "count", "t30"))
    text = page_with(replace(at_hours([0, 6, 12]), types=types, faults=faults))
    shown, folded = (re.findall(r"<h3>t(\d+)", part) for part in text.split("<details>"))
    assert shown == [str(i) for i in range(40, 48)]
    assert (folded[:2], len(folded)) == (["30", "0"], 42)
