"""What every pooled report says of its cycles."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.misfit import Grade
from etmtool.notices import Kind, Notice
from etmtool.report.report import Report
from etmtool.report.wording import counted_noun
from etmtool.scheme.scheme import SCHEME_NAMES


def pooled_report(reports: Sequence[Report]) -> Report:
    first, source = reports[0], counted_noun(len(reports), "dump")
    account = {key: sum(r.observations[key] for r in reports) for key in ("total", "used")}
    account["dropped"] = dict(sum((Counter(r.observations["dropped"]) for r in reports), Counter()))
    common = {
        k: v for k, v in first.settings.items() if all(r.settings.get(k) == v for r in reports)
    }
    analyses, settings = sum(report.analyses for report in reports), common | {"pooled": True}
    pooled = Report(
        first.command, source, first.members, analyses, account, settings, [], keys=dict(first.keys)
    )
    pooled.system = first.system
    pooled.stated = {
        name: value if all(r.stated.get(name) == value for r in reports) else np.nan
        for report in reports
        for name, value in report.stated.items()
    }
    doubts = [report.size_doubt for report in reports if report.size_doubt]
    pooled.size_doubt = (
        doubts[0] if 2 * len(doubts) >= len(reports) else None
    )  # figures are medians
    pooled.setup = [line for line in first.setup if all(line in each.setup for each in reports)]
    for grouping, order in (item for report in reports for item in report.group_orders.items()):
        pooled.group_orders.setdefault(grouping, {}).update(order)
    steps = [report.next_step for report in reports]
    pooled.next_step = next(filter(None, steps), None) if first.command != "sweep" else None
    for name in (*SCHEME_NAMES, "norm", "region"):
        if name not in common and any(name in report.settings for report in reports):
            pooled.warn(f"the dumps differ in their {name}")
    if len({report.members for report in reports}) > 1:
        pooled.warn(f"the dumps differ in their members; the first has {first.members}")
    return pooled


def in_order_of_time(reports: Sequence[Report]) -> list[Report]:
    """Return the cycles' reports by their observations' times, or as given if any has none."""
    spans = [report.settings.get("time_span") for report in reports]
    if not all(span for span, r in zip(spans, reports, strict=True) if r.observations["used"]):
        return list(reports)
    return sorted(reports, key=lambda report: natural(report.settings.get("time_span", "")))


def add_worst_match(pooled: Report, reports: Sequence[Report]) -> None:
    if not (matched := [report.summary for report in reports if "filter_match" in report.summary]):
        return
    grades = [Grade(str(summary["filter_match"])) for summary in matched]
    worst = pooled.summary["filter_match"] = max(grades, key=lambda grade: grade.rank).value
    pooled.summary["filter_misfit"] = float(np.fmax.reduce([s["filter_misfit"] for s in matched]))
    if failures := grades.count(Grade.NO):
        dumps = counted_noun(failures, "dump")
        text = f"the settings do not reproduce the filter in {dumps}; run etmtool audit"
        pooled.warn(Notice(Kind.MISMATCH, text, "filter"))
    else:
        pooled.match_line = f"the match with your filter is at worst: {worst}"
