"""The report of `innovations`."""

import numpy as np

from etmtool.diagnostics.common.findings import start_report, word_match
from etmtool.diagnostics.common.next_steps import DFS
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.innovations.run_sentences import (
    spin_up_finding,
    step_finding,
    votes_finding,
)
from etmtool.diagnostics.innovations.sentences import (
    breakdown_finding,
    fit_finding,
    r_factor_finding,
    remedies,
)
from etmtool.diagnostics.innovations.tables import (
    flag_table,
    member_table,
    rank_table,
    statistics_table,
)
from etmtool.diagnostics.innovations.tuning import TUNING_KEYS
from etmtool.diagnostics.innovations.verdict import verdict_figures, worst_of
from etmtool.ensemble.consistency import MISFITS
from etmtool.report.report import Listing, Need, Report
from etmtool.report.tables import Key, Table
from etmtool.report.wording import counted_noun
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.stored_posterior import Origin

_HEADINGS = {"n_obs": "used", "omb_mean": "O-B\nmean", "omb_rms": "O-B\nrms"}
_HEADINGS |= {"prior_spread": "spread", "obs_error": "error"}
_HEADINGS |= {"consistency_weighted": "consis-\ntency", "fit": "fit"}
_ESTIMATES = {"type": "type", "n_possible": "possible", "oma_rms": "O-A rms"}
_ESTIMATES |= {"r_factor_desroziers": "on R", "inflation_weighted": "on the variance"}
_WITHIN_TYPE = ("n_obs", "omb_mean", "omb_rms", "consistency_weighted")
_OF_RANKS = {"rank": Key("members below the observation"), "share": Key("share of the type")}


def word(numbers: InnovationNumbers) -> Report:
    account, types = numbers.account, numbers.types
    report = start_report("innovations", account)
    report.numbers = numbers.without_long_tables()
    report.keys |= _OF_RANKS
    report.tables = _tables(numbers)
    report.expect_all(numbers.columns)
    if account.cycles:
        report.summary["cycles"] = account.cycles
        report.plot_data["cycle"] = numbers.cycle_of_row
    report.summary |= {key: int(types[key].sum()) for key in ("n_possible", "n_obs")}
    shown = [name for name in dict.fromkeys(numbers.asked) if name in numbers.sums.by_grouping]
    for grouping in shown or ["type"]:
        need = Need.ASKED if shown else Need.USUALLY
        report.panels.append(_listing(grouping, report.tables[GROUPINGS[grouping].table], need))
    _word_verdict(report, numbers)
    if tuning := numbers.tuning:
        report.summary |= tuning.figures(tuning.step)
        report.expect("summary", last=TUNING_KEYS)
    report.notes += numbers.notes
    if types["n_oma"].any() and (lost := int((types["n_obs"] - types["n_oma"]).sum())):
        report.notes.append(f"O-A leaves out {counted_noun(lost, 'observation')} with no analysis.")
    if numbers.origin is Origin.STORED:
        word_match(report, account, "any inflation or R factor of your filter is not counted")
    else:
        word_match(report, account)
    report.next_step = DFS if account.used and account.members else None
    return report


def _tables(numbers: InnovationNumbers) -> dict[str, Table]:
    sums, tables = numbers.sums, {"types": numbers.types}
    for grouping, of_groups in sums.by_grouping.items():
        if grouping != "type":
            table = statistics_table(of_groups, grouping, sums.orders[grouping])
            tables[GROUPINGS[grouping].table] = table
    if sums.ranks:
        tables["rank_histogram"] = rank_table(sums.ranks)
    if sums.members and (count := int(numbers.types["n_obs"].sum())):
        tables["members"] = member_table(sums.members, count)
    if sums.flags:
        tables["qc"] = flag_table(sums.flags)
    others = {"observations": numbers.observations, "cycles": numbers.cycles}
    return tables | {name: table for name, table in others.items() if table}


def _word_verdict(report: Report, numbers: InnovationNumbers) -> None:
    judged, tuning = numbers.judged, numbers.tuning
    if breakdown := breakdown_finding(judged):
        report.findings.append(breakdown)
    if not (fits := judged.fits):
        lack = "innovations" if numbers.types["n_obs"].any() else "usable observation"
        report.findings.append(f"The dump has no {lack}, so spread and R cannot be judged.")
        return
    worst = worst_of(fits)
    report.summary |= verdict_figures(numbers.types, worst_of(numbers.fits))
    report.findings.append(fit_finding(fits))
    if tuning and numbers.settled:
        report.findings.append(spin_up_finding(tuning))
    advice = f"{remedies(worst, tuning)} {r_factor_finding(worst)}".strip()
    if worst.is_misfit and not judged.is_collapsed and advice:
        report.findings.append(advice)
    if tuning and tuning.evidence:
        report.findings += [step_finding(tuning, tuning.step), votes_finding(tuning)]
    elif tuning:
        report.add_note(step_finding(tuning, None), Need.USUALLY)
    title = "Factors that would fit these innovations; neither is a setting to cycle with"
    need = Need.IF_ROOM if worst.is_misfit else Need.IF_VERBOSE
    report.panels.append(Listing("types", title, _ESTIMATES, need=need))


def _listing(grouping: str, table: Table, need: Need) -> Listing:
    headings = {"type": "type", grouping: grouping}
    headings |= _HEADINGS if grouping == "type" else {key: _HEADINGS[key] for key in _WITHIN_TYPE}
    # How far chance is from explaining the misfit, so that a cut table keeps the worst.
    ratios = np.maximum(table["consistency_weighted"], 1e-9)
    surprise = np.sqrt(table["n_obs"]) * np.abs(np.log(ratios))
    surprise += 1e6 * np.isin(table.get("fit", ""), MISFITS)
    title = f"Observed minus background (O-B), by {grouping}"
    return Listing(GROUPINGS[grouping].table, title, headings, need=need, importance=surprise)
