"""The checkups of several cycles as one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from etmtool.diagnostics.checkup.changes import changes_in, consistencies
from etmtool.diagnostics.checkup.checks import ATTENTION, INPUT, checks_of
from etmtool.diagnostics.checkup.examination import SWEEPS, Examination
from etmtool.diagnostics.checkup.findings import word
from etmtool.diagnostics.common.pooling import add_worst_match, pooled_report
from etmtool.diagnostics.innovations.pooling import pool_innovations
from etmtool.diagnostics.sweep.pooling import pool_sweeps
from etmtool.dumps.datasets.fields import natural
from etmtool.errors import EtmtoolError
from etmtool.report.report import Check, Figures, Listing, Report, Scalar
from etmtool.report.statistics import OPEN_ENDED, median, open_ended_distribution, table_of
from etmtool.report.wording import counted_noun

_OVER_TIME = (
    *("filter_match", "filter_misfit", "fit", "consistency_weighted"),
    *("dfs", "dfs_lower", "dfs_upper", "members_needed", "dpp_ratio", "distance_identity"),
    *("cond_analysis", "float32_safe", "recommended_length", "recommended_vertical_length"),
)


def pool_checkups(reports: Sequence[Report], unread: Mapping[str, str] | None = None) -> Report:
    """Judge a run. `unread` has the error of each cycle that could not be read, by its name."""
    unread, changes = unread or {}, changes_in(reports)
    examined = _pooled([report.numbers for report in reports])
    checks = {check.name: check for check in checks_of(examined)}
    told = [f"In {_short(reports, c.cycle)}, {c.words}." for c in changes]
    for change, finding in reversed(list(zip(changes, told, strict=True))):
        checks[change.check] = _amended(checks[change.check], finding, change.is_alarming)
    if unread:
        count = counted_noun(len(unread), "cycle")
        which = "namely" if len(unread) == 1 else "first"
        finding = f"{count} could not be read, {which} {next(iter(unread))}."
        checks[INPUT] = _amended(checks[INPUT], finding, is_alarming=True)
    run = word(examined, list(checks.values()))
    add_worst_match(run, [each for each in reports if each.numbers.filter_match])
    run.match_line = None
    run.restated += [text for text, kind in run.warning_kinds.items() if kind == "mismatch"]
    run.summary |= {"cycles": len(reports), "cycles_unread": len(unread)}
    left_out = [f"{name} is left out: {why}" for name, why in unread.items()]
    run.warnings += left_out
    run.restated += left_out
    run.notes += [
        text for change, text in zip(changes, told, strict=True) if not change.is_alarming
    ]
    run.tables["cycles"] = table_of([_row(report) for report in reports])
    rows: list[dict[str, Scalar]] = [
        {"dump": reports[change.cycle].source, "check": change.check, "finding": text}
        for change, text in zip(changes, told, strict=True)
    ]
    run.tables["changes"] = table_of(rows) or {
        key: np.zeros(0, object) for key in ("dump", "check", "finding")
    }
    run.exhibits["changes"] = [(change.check, change.cycle) for change in changes]
    run.exhibits["consistencies"] = {n: both[0] for n, both in consistencies(reports).items()}
    return run


def _short(reports: Sequence[Report], cycle: int) -> str:
    """Name a cycle by its number and the end of its source, where cycles differ."""
    source = reports[cycle].source
    return f"cycle {cycle + 1} ({source if len(source) <= 40 else '...' + source[-37:]})"


def _amended(check: Check, finding: str, is_alarming: bool) -> Check:
    if not is_alarming:
        return replace(check, remarks=[*check.remarks, finding])
    earlier = [f"{check.finding} {check.advice}".strip()] if check.status is ATTENTION else []
    remarks = [*earlier, *check.remarks]
    return replace(check, status=ATTENTION, finding=finding, advice="", remarks=remarks)


def _row(report: Report) -> dict[str, Scalar]:
    row: dict[str, Scalar] = {"dump": report.source, "obs_used": report.observations["used"]}
    return row | {key: report.summary[key] for key in _OVER_TIME}


def _pooled(cycles: Sequence[Examination]) -> Examination:
    poolers = dict.fromkeys(SWEEPS, pool_sweeps) | {"innovations": pool_innovations}
    poolers |= {"dfs": _medians, "dpp-report": _medians, "conditioning": _worst_conditioned}
    # The analyses of a cycle that the settings fail to reproduce are of another filter.
    described = [cycle for cycle in cycles if cycle.filter_match != "no"] or cycles
    # Nor is advice taken from one whose members are in doubt, unless most are.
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
    typical = next((cycle for cycle in cycles if cycle.found.audit), cycles[0])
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
    """Add the cycles' warnings to their pool, once for each kind and with where they arose.

    Pooled sweeps and innovations are judged anew, and keep only their own warnings.
    """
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
    """Take each figure's median over the cycles, and the worst match with the filter."""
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
