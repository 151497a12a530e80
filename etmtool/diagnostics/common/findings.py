"""The parts that the reports of several commands share."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import ParamSpec

import numpy as np

from etmtool.arrays import Array
from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.course import Course
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.diagnostics.common.match_words import INTERPOLATED
from etmtool.diagnostics.common.sentences import in_analyses, letkf_caveats, scales_of
from etmtool.ensemble.misfit import Grade
from etmtool.notices import Kind, Notice
from etmtool.report.glossary import KEYS
from etmtool.report.report import Figures, Listing, Need, Report
from etmtool.report.tables import Key
from etmtool.report.wording import counted_noun
from etmtool.study.groups import GROUPINGS

_Arguments = ParamSpec("_Arguments")
_VERDICTS = (
    *("verdict", "share_predominant", "float32_safe", "valid", "all_valid"),
    *("suggested_length", "recommended_length", "change_length", "still_growing"),
)
_OTHER_CENTRES = "etmtool dfs and checkup centre analyses on the observations, as --at obs does."
_MORE_AXES = {f"x{axis}": Key(f"Euclidean coordinate {axis}", "") for axis in range(4, 65)}
_OF_POINTS = {
    "distance_identity": "distance\nfrom I",
    "dpp_ratio": "diagonal\nratio",
    "lambda_mean": "mean\ndiagonal",
    "dfs": "DFS",
    "dfs_lower": "lower\nbound",
    "dfs_upper": "upper\nbound",
    "dfs_unlimited": "DFS if\nunlimited",
    "members_needed": "members\nfor 90%",
    "cond_transform": "cond.\nof T",
    "cond_analysis": "cond. of\nI + G",
}


def start_report(command: str, account: Account, analyses: Analyses | None = None) -> Report:
    """Start a report that describes the dump and the settings, and any `analyses` with their match.

    Without `analyses` the match is left to `word_match`, which sets its place in the summary.
    """
    counts = {"total": account.total, "used": account.used, "dropped": dict(account.dropped)}
    report = Report(
        command,
        account.source,
        account.members or 0,
        account.analyses,
        counts,
        dict(account.settings),
        warnings=[],
        keys=_MORE_AXES | KEYS,
        stated=dict(account.stated),
        time=None if account.cycles else time_text(account.time),
        setup=list(account.setup),
    )
    report.warn(*account.warnings)
    for note in account.reading:
        report.add_note(note, Need.USUALLY)
    report.notes += account.notes
    if analyses:
        report.summary = dict(analyses.summary)
        report.distribution = dict(analyses.distribution)
        report.scales = scales_of(account, analyses.summary)
        tables = {"analyses": analyses.table, "observations": analyses.observations}
        report.tables = {name: dict(table) for name, table in tables.items() if table}
        report.layouts = analyses.layouts
        report.warn(*analyses.layout_warnings)
        report.expect_all(analyses.columns)
        report.caution(*letkf_caveats(command, account))
        word_match(report, account)
        if account.settings.get("at") == "state" and command in ("transform", "dpp-report"):
            report.add_note(_OTHER_CENTRES, Need.USUALLY)
    return report


def word_match(
    report: Report, account: Account, harm: str = "the figures are of another filter"
) -> None:
    """Say how well the settings reproduce the filter's stored analysis, if there is one.

    `harm` is what follows from a mismatch.
    """
    if (match := account.match) is None:
        return
    report.summary |= {"filter_match": match.grade.value, "filter_misfit": match.misfit}
    misfit = f"misfit {match.misfit:.2g}"
    if match.grade is Grade.NO and match.may_be_interpolated:
        text = f"these settings miss the dump's Ya ({misfit}), but {INTERPOLATED}"
        report.warn(
            Notice(Kind.MISMATCH, f"{text}; give Xa and Xb, or see etmtool audit", "filter")
        )
    elif match.grade is Grade.NO:
        fault = f"these settings do not reproduce the dump's {match.stored} ({misfit})"
        text = f"{fault}, so {harm}; see etmtool audit"
        if account.cycles:
            dumps = counted_noun(account.mismatched_cycles, "dump")
            text = f"the settings do not reproduce the filter in {dumps}; run etmtool audit"
        report.warn(Notice(Kind.MISMATCH, text, "filter"))
    elif account.cycles:
        report.match_line = f"the match with your filter is at worst: {match.grade.value}"
    elif match.grade is Grade.EXACT:
        report.match_line = f"these settings reproduce your filter's {match.stored} exactly"
    else:
        report.match_line = f"these settings come close to your filter's {match.stored} ({misfit})"


def list_points(report: Report, analyses: Analyses, keys: Sequence[str]) -> None:
    """If there are several --points, add the table `points` with these `keys`, and show it whole.

    It takes the place of the panels of medians and percentiles, which say little of a few points.
    """
    if not analyses.points:
        return
    names = ("n_obs", *keys)
    report.tables["points"] = analyses.points | {name: analyses.table[name] for name in names}
    headings = {name: _OF_POINTS.get(name, name) for name in ("place", *names)}
    others = [panel for panel in report.panels if not isinstance(panel, Figures)]
    report.panels = [Listing("points", "", headings, need=Need.ASKED), *others]


def word_course(
    report: Report, account: Account, course: Course, more: Mapping[str, str], importance: Array
) -> None:
    """Add a run's table `cycles`, with its figure and its panel.

    `more` has the headings of columns to show after the four figures. A screen that lacks room for
    all cycles shows those of the greatest `importance`.
    """
    table = report.tables["cycles"] = course.table
    count = len(table["dump"])
    report.summary = {"cycles": count, **report.summary}
    report.plot_data["timeline"] = course.timeline
    name = "time" if len(set(table["time"]) - {""}) == count else "dump"
    shown = ("distance_identity", "dpp_ratio", "dfs", "cond_transform")
    figures = {key: _OF_POINTS[key] for key in shown if not np.isnan(table[key]).all()}
    headings = {name: name, **figures, **more}
    report.panels.append(Listing("cycles", "", headings, importance=importance, fewest_rows=2))
    report.findings.append(
        f"Each figure is the median of the cycles' medians{in_analyses(account)}."
    )
    if 0 < (empty := int(np.sum(table["obs_used"] == 0))) < count:
        cycles = counted_noun(empty, "cycle")
        report.caution(f"The figures and verdicts leave out {cycles} with no observations.")


def listing_of_means(
    grouping: str, means: Mapping[str, str], need: Need, more: Mapping[str, str] | None = None
) -> Listing:
    """Return the panel for a table of `pool_groups`.

    `means` has the headings of the columns that have a standard error, and `more` of any others.
    """
    headings = {"lead_time": "lead", grouping: grouping}
    for key, heading in means.items():
        headings |= {key: heading, f"{key}_stderr": "+-"}
    headings |= more or {}
    title = "Mean of a cycle, and its standard error"
    return Listing(GROUPINGS[grouping].table, title, headings, next(iter(means)), 18, need=need)


def no_verdict_without_observations(
    command: Callable[_Arguments, Report],
) -> Callable[_Arguments, Report]:
    """Decorate a command to withhold its verdicts when no observation is usable.

    The report's verdicts become NaN, and its findings say that there is nothing to judge. Its other
    numbers are kept; they describe an analysis that changes nothing.
    """

    @wraps(command)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Report:
        report = command(*arguments, **options)
        if report.observations["used"] or report.settings.get("at") == "transforms":
            return report
        report.findings = ["No observation is usable, so there is nothing to judge: DFS is 0."]
        for summary in (report.summary, *report.by_variant.values()):
            summary |= dict.fromkeys(summary.keys() & _VERDICTS, np.nan)
        report.panels, report.notes, report.next_step = [], [], None
        return report

    return checked
