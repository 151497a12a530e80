"""The checkups of several cycles as one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from etmtool.diagnostics.checkup.changes import changes_in, consistencies
from etmtool.diagnostics.checkup.checks import ATTENTION, FILTER, INPUT, checks_of
from etmtool.diagnostics.checkup.examination import SWEEPS, Examination
from etmtool.diagnostics.checkup.findings import word
from etmtool.diagnostics.common.pooling import add_worst_match, pooled_report
from etmtool.diagnostics.innovations.pooling import pool_innovations
from etmtool.diagnostics.sweep.pooling import pool_sweeps
from etmtool.dumps.datasets.fields import natural
from etmtool.errors import EtmtoolError
from etmtool.notices import Kind
from etmtool.report.report import Check, Figures, Listing, Report, Scalar
from etmtool.report.statistics import OPEN_ENDED, median, open_ended_distribution, table_of
from etmtool.report.wording import counted_noun

_OF_ANY_CYCLE = ("filter_match", "filter_misfit", "fit", "consistency_weighted")
_OF_ANALYSES = (
    *("dfs", "dfs_lower", "dfs_upper", "members_needed", "dpp_ratio", "distance_identity"),
    *("cond_analysis", "float32_safe", "recommended_length", "recommended_vertical_length"),
)


def pool_checkups(reports: Sequence[Report], unread: Mapping[str, str] | None = None) -> Report:
    """Combine the checkups of a run's cycles into one report.

    `unread` has the error of each cycle that could not be read, by its name.
    """
    cycles: list[Examination] = [report.numbers for report in reports]
    unread, are_described = unread or {}, _are_described(cycles)
    table = table_of([_row(*pair) for pair in zip(reports, are_described, strict=True)])
    changes = changes_in(reports, table["dfs"])
    told = [f"In {_short(reports, change.cycle)}, {change.words}." for change in changes]
    examined = _pooled(cycles, list(compress(cycles, are_described)))
    checks = {check.name: check for check in checks_of(examined)}
    audited = next((r.source for r in reports if r.numbers.found is examined.found), None)
    checks[FILTER] = replace(checks[FILTER], step=replace(checks[FILTER].step, dump=audited))
    for change, finding in reversed(list(zip(changes, told, strict=True))):
        check = checks[change.check]
        if change.is_alarming:
            checks[check.name] = _alarmed(check, finding, reports[change.cycle].source)
    if first := next(iter(unread), None):
        which = "namely" if len(unread) == 1 else "first"
        finding = f"{counted_noun(len(unread), 'cycle')} could not be read, {which} {first}."
        checks[INPUT] = _alarmed(checks[INPUT], finding, first)
    run = word(examined, list(checks.values()))
    add_worst_match(run, [report for report in reports if report.numbers.filter_match])
    run.summary |= {"cycles": len(reports), "cycles_unread": len(unread)}
    left_out = [f"{name} is left out: {why}" for name, why in unread.items()]
    run.warnings, run.match_line = run.warnings + left_out, None
    run.restated += [
        *left_out,
        *(w for w, kind in run.warning_kinds.items() if kind == (Kind.MISMATCH, "filter")),
    ]
    run.notes += [
        text for change, text in zip(changes, told, strict=True) if not change.is_alarming
    ]
    if others := are_described.count(False):
        run.notes.append(
            f"The figures of analyses leave out {counted_noun(others, 'cycle')} of other settings."
        )
    run.tables["cycles"] = table
    run.tables["changes"] = {
        "dump": np.array([reports[change.cycle].source for change in changes], object),
        "check": np.array([change.check for change in changes], object),
        "finding": np.array(told, object),
    }
    run.exhibits["changes"] = [(change.check, change.cycle) for change in changes]
    run.exhibits["consistencies"] = {n: both[0] for n, both in consistencies(reports).items()}
    return run


def _are_described(cycles: Sequence[Examination]) -> list[bool]:
    """Return for each cycle whether its diagnostics can be taken to describe the user's filter.

    That is so if it used the same settings as the last cycle, and the filter's stored analysis does
    not contradict them. If no cycle qualifies, all are marked True.
    """
    final = cycles[-1].found
    flags = [c.filter_match != "no" and c.found.settings == final.settings for c in cycles]
    return flags if any(flags) else [True] * len(cycles)


def _short(reports: Sequence[Report], cycle: int) -> str:
    """Return a label such as "cycle 3 (dump.nc)" for the report at the 0-based index `cycle`.

    A long source name is cut to its end, since that is where the names of cycles differ.
    """
    source = reports[cycle].source
    return f"cycle {cycle + 1} ({source if len(source) <= 40 else '...' + source[-37:]})"


def _alarmed(check: Check, finding: str, dump: str) -> Check:
    """Return a copy of `check` that has the status "attention" and the new `finding`.

    An earlier finding that needed attention becomes a remark. `dump` names the file at fault; the
    checks of the input and of the filter point their follow-up command at that file.
    """
    earlier = [f"{check.finding} {check.advice}".strip()] if check.status is ATTENTION else []
    step = replace(check.step, dump=dump) if check.name in (INPUT, FILTER) else check.step
    remarks = [*earlier, *check.remarks]
    return replace(check, status=ATTENTION, finding=finding, step=step, advice="", remarks=remarks)


def _row(report: Report, is_described: bool) -> dict[str, Scalar]:
    row: dict[str, Scalar] = {"dump": report.source, "obs_used": report.observations["used"]}
    row |= {key: report.summary[key] for key in _OF_ANY_CYCLE}
    return row | {key: report.summary[key] if is_described else np.nan for key in _OF_ANALYSES}


def _pooled(cycles: Sequence[Examination], described: Sequence[Examination]) -> Examination:
    """Pool the innovation statistics of all `cycles`, and the other diagnostics of `described`.

    Those are the cycles whose settings match the filter.
    """
    poolers = dict.fromkeys(SWEEPS, pool_sweeps) | {"innovations": pool_innovations}
    poolers |= {"dfs": _medians, "dpp-report": _medians, "conditioning": _worst_conditioned}
    # No advice is taken from a cycle whose members are in doubt, unless most are.
    sound: Sequence[Examination] = [
        c for c in described if "dfs" in c.parts and not c.parts["dfs"].size_doubt
    ]
    sound = sound if 2 * len(sound) > len(described) else described
    parts, obstacles = {}, {}
    for name, pool in poolers.items():
        taken = {"innovations": cycles, "conditioning": described}.get(name, sound)
        reports = [cycle.parts[name] for cycle in taken if name in cycle.parts]
        try:
            if reports:
                parts[name] = _with_their_warnings(pool(reports), reports)
        except EtmtoolError as error:
            obstacles[name] = str(error)
    for cycle in cycles:
        obstacles |= {name: why for name, why in cycle.obstacles.items() if name not in parts}
    typical = max(cycles, key=lambda cycle: (cycle.found.fits, bool(cycle.found.audit)))
    account = _account([cycle.account for cycle in cycles])
    account.source = counted_noun(len(cycles), "cycle")
    return replace(typical, account=account, parts=parts, obstacles=obstacles)


def _account(accounts: Sequence[Report]) -> Report:
    pooled = pooled_report(accounts)
    pooled.warnings = []  # that settings differ is no fault of the input
    totals: dict[str, Counter[str]] = {"n_obs_total": Counter(), "n_obs": Counter()}
    for table in (account.tables["types"] for account in accounts):
        for key, counts in totals.items():
            counts.update(dict(zip(table["type"], table[key].tolist(), strict=True)))
    names = sorted(totals["n_obs_total"], key=natural)
    pooled.tables["types"] = {"type": np.array(names, dtype=object)}
    pooled.tables["types"] |= {key: np.array([n[t] for t in names]) for key, n in totals.items()}
    headings = {"type": "type", "n_obs_total": "total", "n_obs": "used"}
    pooled.panels = [Listing("types", "Observations of all cycles", headings)]
    return _with_their_warnings(pooled, accounts)


def _with_their_warnings(pooled: Report, reports: Sequence[Report]) -> Report:
    """Add the warnings of the cycles' `reports` to the `pooled` report, and return that report.

    Each kind of warning is added once, and says in which cycles it arose. None is added to a pooled
    `sweep` or `innovations` report, which derives its own warnings from the pooled data.
    """
    if pooled.command == "innovations":  # the rest say only that the cycles differ
        pooled.warnings = list(pooled.warning_kinds)
    if pooled.command in ("sweep", "innovations"):
        return pooled
    by_kind: dict[str, list[tuple[int, str]]] = {}
    for cycle, report in enumerate(reports):
        for warning in report.warnings:
            kind = report.warning_kinds.get(warning, warning)
            by_kind.setdefault(kind, []).append((cycle, warning))
    for kind, ((cycle, warning), *others) in by_kind.items():
        more = f" and {len(others):,} more" if others else ""
        where = (
            f"{reports[cycle].source}{more}" if len(others) + 1 < len(reports) else "every cycle"
        )
        pooled.warnings.append(f"{warning} (in {where})")
        pooled.warning_kinds[pooled.warnings[-1]] = kind
    return pooled


def _medians(reports: Sequence[Report]) -> Report:
    """Pool the cycles' reports into one whose summary has the median of each summary number.

    It also records the worst match, over the cycles, with the filter's stored analysis.
    """
    pooled = pooled_report(reports)
    pooled.warnings = []
    pooled.panels = [panel for panel in reports[0].panels if isinstance(panel, Figures)]
    for key, first in reports[0].summary.items():
        if not isinstance(first, str):
            values = np.array([report.summary.get(key, np.nan) for report in reports], float)
            is_open_ended = key in OPEN_ENDED
            pooled.summary[key] = (
                open_ended_distribution(values)["median"] if is_open_ended else median(values)
            )
    add_worst_match(pooled, reports)
    return pooled


def _worst_conditioned(reports: Sequence[Report]) -> Report:
    worst = max(reports, key=lambda report: float(report.summary["error_float32"]))
    findings = [*worst.findings, f"These figures are of the worst cycle, {worst.source}."]
    return replace(worst, findings=findings, warnings=[], warning_kinds={})
