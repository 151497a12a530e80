"""The report of `dfs`."""

from etmtool.diagnostics.common.findings import (
    list_points,
    listing_of_means,
    start_report,
    word_match,
)
from etmtool.diagnostics.common.modulation import dfs_above_ensemble, modulation_finding
from etmtool.diagnostics.common.sentences import dfs_finding, letkf_caveats, members_caveats
from etmtool.diagnostics.dfs import sentences
from etmtool.diagnostics.dfs.numbers import DfsNumbers
from etmtool.diagnostics.dfs.pooling import MEDIANS
from etmtool.report.report import Figures, Listing, Need, NextStep, Report
from etmtool.report.statistics import OPEN_ENDED
from etmtool.report.tables import Table
from etmtool.report.wording import counted_noun, with_error
from etmtool.study.groups import GROUPINGS

_IN_THE_FINDINGS = Figures(
    ("dfs", "dfs_lower", "dfs_upper", "n_obs", "dfs_shortfall", "members_needed"),
    need=Need.IF_VERBOSE,
)
_DETAILS = ("dfs_unlimited", "dfs_cap", "saturation", "gamma_last", "srf", "entropy")
_OF_EACH_POINT = ("dfs", "dfs_lower", "dfs_upper", "dfs_unlimited", "members_needed")
_OF_A_RUN = (*MEDIANS, "share_ensemble_limited", *OPEN_ENDED)
_OF_THE_RANKING = {key: key for key in ("order", "index", "type", "dfs_added", "dfs_cumulative")}
_OTHER_ESTIMATES = {
    "dfs_mean_over_analyses": "mean over\nanalyses",
    "dfs_stored": "shown\nby Ya",
    "dfs_stored_predicted": "expected\nin Ya",
    "dfs_residual": "from\nresiduals",
    "dfs_residual_desroziers": "with R\nestimated",
}
_SHORT_OF_MEMBERS = {"share_ensemble_limited": "share short of members"}


def word(numbers: DfsNumbers) -> Report:
    report = _of_a_run(numbers) if numbers.account.cycles else _of_a_cycle(numbers)
    report.numbers = numbers.without_long_tables()
    report.caution(*sentences.thinning_caveats(numbers))
    if numbers.no_totals:
        need = Need.ALWAYS if numbers.asked else Need.IF_ROOM
        report.add_note(sentences.NO_TOTALS[numbers.no_totals], need)
    report.next_step = NextStep("see what other sizes would draw", "sweep", "--over members")
    if numbers.account.settings.get("localize") != "none" and numbers.can_hold_out:
        report.next_step = NextStep("choose the length", "sweep", "--over localization")
    return report


def _of_a_cycle(numbers: DfsNumbers) -> Report:
    account, totals = numbers.account, numbers.totals
    medians = numbers.analyses.summary
    report = start_report("dfs", account, numbers.analyses)
    report.expect_all(numbers.columns)
    report.summary["share_ensemble_limited"] = numbers.share_ensemble_limited
    report.findings = [dfs_finding(account, medians), sentences.size_finding(numbers)]
    report.caution(*members_caveats(numbers.draw))
    report.panels = [_IN_THE_FINDINGS, Figures(_DETAILS, 3, Need.IF_ROOM)]
    list_points(report, numbers.analyses, _OF_EACH_POINT)
    if numbers.is_modulated:
        report.summary["dfs_above_ensemble"] = dfs_above_ensemble(account, medians)
        report.findings[1] = f"Without modulation: {report.findings[1]}"
        report.findings.insert(0, modulation_finding(account, medians))
    report.summary |= totals
    if "dfs_total" in totals:
        for note in (*sentences.stored_notes(numbers), *sentences.residual_notes(numbers)):
            report.add_note(note, Need.IF_VERBOSE)
    if "dfs_per_obs_ceiling" in totals:
        report.findings.append(sentences.supply_finding(numbers))
        report.notes += sentences.ceiling_notes(numbers)
    if "dfs_total_estimate" in totals:
        total = with_error(float(totals["dfs_total_estimate"]), float(totals["dfs_total_stderr"]))
        report.findings.append(f"The sample puts dfs_total at about {total}.")
    if numbers.ranking:
        report.panels.append(_ranking_listing(numbers.ranking))
    for grouping in dict.fromkeys(["type", *numbers.asked]):
        if grouping in numbers.groups:
            report.tables[GROUPINGS[grouping].table] = numbers.groups[grouping].table
            if grouping in (numbers.asked or ["type"]):
                report.panels += _listings(numbers, grouping)
    others = {"shares": numbers.shares, "ranking": numbers.ranking}
    report.tables |= {name: table for name, table in others.items() if table}
    report.plot_data = {"spectra": numbers.spectra, "by_members": numbers.by_members}
    if "level" in numbers.groups:
        report.plot_data["levels"] = numbers.groups["level"].table
    return report


def _ranking_listing(ranking: Table) -> Listing:
    return Listing(
        "ranking",
        "Observations by the DFS they add",
        _OF_THE_RANKING,
        "dfs_added",
        need=Need.ALWAYS,
        fewest_rows=5,
        importance=-ranking["order"],
    )


def _listings(numbers: DfsNumbers, grouping: str) -> list[Listing]:
    """Return the panels for the table of DFS by `grouping`, such as "type" or "level".

    The first shows `dfs_self`, or else the first other estimate. A second, printed only with -v,
    shows any other estimates.
    """
    table = numbers.groups[grouping].table
    estimates = {key: heading for key, heading in _OTHER_ESTIMATES.items() if key in table}
    main = "dfs_self" if "dfs_self" in table else next(iter(estimates))
    headings = {grouping: grouping, "n_obs": "observations", main: estimates.pop(main, "DFS")}
    headings["dfs_per_obs"] = "for each"
    if sentences.has_shortage(numbers):
        headings |= _SHORT_OF_MEMBERS
    need = Need.IF_ROOM if numbers.ranking else Need.USUALLY
    need = Need.ASKED if numbers.asked else need
    name = GROUPINGS[grouping].table
    found = [Listing(name, f"DFS by {grouping}", headings, main, most_rows=8, need=need)]
    if estimates:
        title = f"Other estimates of DFS by {grouping}"
        found.append(Listing(name, title, {grouping: grouping} | estimates, need=Need.IF_VERBOSE))
    return found


def _of_a_run(numbers: DfsNumbers) -> Report:
    account, totals = numbers.account, numbers.totals
    medians = numbers.analyses.summary
    assert account.cycles
    report = start_report("dfs", account)
    report.expect_all(numbers.columns)
    report.summary = {"cycles": account.cycles, **totals}
    if not numbers.is_modulated:
        figures = {**medians, "share_ensemble_limited": numbers.share_ensemble_limited}
        report.summary |= {key: figures[key] for key in _OF_A_RUN}
        report.expect("summary", *_OF_A_RUN)
        report.findings = [dfs_finding(account, medians), sentences.size_finding(numbers)]
        report.caution(*members_caveats(numbers.draw))
        report.panels.append(_IN_THE_FINDINGS)
    dumps = counted_noun(account.cycles, "dump")
    for key in totals.keys() & {"dfs_total", "dfs_total_estimate"}:
        mean = with_error(float(totals[key]), float(totals[f"{key}_stderr"]))
        report.findings.append(f"Over {dumps} the mean {key} is {mean}.")
    report.findings = report.findings or [dfs_finding(account, medians)]
    report.caution(*letkf_caveats("dfs", account))
    word_match(report, account)
    report.tables["cycles"] = numbers.cycles
    report.plot_data["totals"] = numbers.timeline
    shortage = _SHORT_OF_MEMBERS if sentences.has_shortage(numbers) else {}
    for grouping, grouped in numbers.groups.items():
        report.tables[GROUPINGS[grouping].table] = grouped.table
        need = Need.ASKED if grouping in numbers.asked else Need.USUALLY
        report.panels.append(listing_of_means(grouping, {"dfs_self": "DFS"}, need, shortage))
        if others := {key: text for key, text in _OTHER_ESTIMATES.items() if key in grouped.table}:
            report.panels.append(listing_of_means(grouping, others, Need.IF_VERBOSE))
    return report
