"""The checkups of several cycles as one."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from itertools import compress
from typing import Any

import numpy as np

from etmtool.checks import input
from etmtool.checks.examination import SWEEPS, Examination
from etmtool.checks.verdict import Severity, Verdict
from etmtool.diagnostics.checkup.changes import Change, changes_in, consistencies
from etmtool.diagnostics.checkup.numbers import CheckupNumbers, Run, judge
from etmtool.diagnostics.common.account import Account, pool_accounts
from etmtool.diagnostics.conditioning import numbers as conditioning
from etmtool.diagnostics.dfs import pooling as dfs
from etmtool.diagnostics.dpp_report import numbers as dpp
from etmtool.diagnostics.innovations import pooling as innovations
from etmtool.diagnostics.sweep import numbers as sweep
from etmtool.dumps.datasets.fields import natural
from etmtool.errors import EtmtoolError
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar, Table
from etmtool.report.wording import counted_noun

_POOLS: dict[str, Callable[[Sequence[Any]], Any]] = {
    **dict.fromkeys(SWEEPS, sweep.pool),
    "innovations": innovations.pool,
    "dfs": dfs.pool,
    "dpp-report": dpp.pool,
    "conditioning": conditioning.pool,
}
_OF_ANY_CYCLE = ("filter_match", "filter_misfit", "fit", "consistency_weighted")
_OF_ANALYSES = (
    *("dfs", "dfs_lower", "dfs_upper", "members_needed", "dpp_ratio", "distance_identity"),
    *("cond_analysis", "float32_safe", "recommended_length", "recommended_vertical_length"),
)


class Alarm(Enum):
    """The reasons for a fault that only a run can have."""

    UNREAD = auto()
    CHANGED = auto()


def pool(
    checkups: Sequence[CheckupNumbers], unread: Mapping[str, str] | None = None
) -> CheckupNumbers:
    """Judge a run as a whole, and find what changed in it.

    `unread` has the error of each cycle that could not be read, by its name.
    """
    cycles = [checkup.examined for checkup in checkups]
    are_described = _are_described(cycles)
    table = table_of([_row(*pair) for pair in zip(checkups, are_described, strict=True)])
    examined = _pooled(cycles, list(compress(cycles, are_described)))
    matched = [cycle.dfs.account for cycle in cycles if cycle.filter_match]
    run = Run(
        table,
        changes_in(cycles, table["dfs"]),
        {name: both[0] for name, both in consistencies(cycles).items()},
        pool_accounts(matched) if matched else None,
        unread or {},
        undescribed=are_described.count(False),
        audited=next(c.account.source for c in cycles if c.search is examined.search),
    )
    return replace(judge(examined), run=run, alarms=_alarms(run.changes, run.unread))


def _alarms(changes: Sequence[Change], unread: Mapping[str, str]) -> dict[str, list[Verdict]]:
    alarms: dict[str, list[Verdict]] = {}
    if unread:
        alarms[input.CHECK.name] = [Verdict(Severity.FAULT, Alarm.UNREAD, {"dumps": list(unread)})]
    for change in changes:
        if change.is_alarming:
            verdict = Verdict(Severity.FAULT, Alarm.CHANGED, {"change": change})
            alarms.setdefault(change.check, []).append(verdict)
    return alarms


def _are_described(cycles: Sequence[Examination]) -> list[bool]:
    """Return for each cycle whether its diagnostics can be taken to describe the user's filter.

    That is so if it used the same settings as the last cycle, and the filter's stored analysis does
    not contradict them. If no cycle qualifies, all are marked True.
    """
    final = cycles[-1].search.settings
    flags = [not c.are_settings_refuted and c.search.settings == final for c in cycles]
    return flags if any(flags) else [True] * len(cycles)


def _row(checkup: CheckupNumbers, is_described: bool) -> dict[str, Scalar]:
    account, figures = checkup.examined.account, checkup.figures
    row: dict[str, Scalar] = {"dump": account.source, "obs_used": account.used}
    row |= {key: figures[key] for key in _OF_ANY_CYCLE}
    return row | {key: figures[key] if is_described else np.nan for key in _OF_ANALYSES}


def _pooled(cycles: Sequence[Examination], described: Sequence[Examination]) -> Examination:
    """Pool the innovation statistics of all `cycles`, and the other diagnostics of `described`.

    Those are the cycles whose settings match the filter.
    """
    # No advice is taken from a cycle whose members are in doubt, unless most are.
    sound = [c for c in described if "dfs" in c.parts and not c.dfs.account.ensemble_fault]
    advising = sound if 2 * len(sound) > len(described) else described
    parts, errors = {}, {}
    for name in _POOLS:
        taken = {"innovations": cycles, "conditioning": described}.get(name, advising)
        try:
            if numbers := [cycle.parts[name] for cycle in taken if name in cycle.parts]:
                parts[name] = _pooled_part(name, numbers)
        except EtmtoolError as error:
            errors[name] = str(error)
    for cycle in cycles:
        errors |= {name: why for name, why in cycle.errors.items() if name not in parts}
    accounts = [cycle.account for cycle in cycles]
    account = replace(
        pool_accounts(accounts),
        source=counted_noun(len(cycles), "cycle"),
        warnings=_recurring(accounts),  # that settings differ is no fault of the input
    )
    typical = max(cycles, key=lambda cycle: (cycle.search.fits, bool(cycle.search.audit)))
    return replace(typical, account=account, types=_counts(cycles), parts=parts, errors=errors)


def _pooled_part(name: str, cycles: Sequence[Any]) -> Any:
    """Pool one diagnostic, with the warnings that a run's checkup passes on."""
    pooled = _POOLS[name](cycles)
    if name in SWEEPS:  # which have their own, from the pooled scores
        return pooled
    warnings = _recurring([cycle.account for cycle in cycles])
    if name == "innovations":  # a rate of outliers is judged over the whole run
        warnings = tuple(pooled.account.warnings_of(Kind.OUTLIERS))
    return replace(pooled, account=replace(pooled.account, warnings=warnings))


def _recurring(accounts: Sequence[Account]) -> tuple[Notice, ...]:
    """Return each of the cycles' warnings once, with words on the cycles in which it arose."""
    repeats: dict[object, list[tuple[str, Notice]]] = {}
    for account in accounts:
        for warning in account.warnings:
            repeats.setdefault(warning.identity, []).append((account.source, warning))
    warnings = []
    for (source, warning), *others in repeats.values():
        where = f"{source} and {len(others):,} more" if others else source
        if len(others) + 1 >= len(accounts):
            where = "every cycle"
        warnings.append(Notice(warning.kind, f"{warning} (in {where})", warning.identity[1]))
    return tuple(warnings)


def _counts(cycles: Sequence[Examination]) -> Table:
    """Return each type's count of all its observations, and of the used ones, over the cycles."""
    totals: dict[str, Counter[str]] = {"n_obs_total": Counter(), "n_obs": Counter()}
    for cycle in cycles:
        for key, counts in totals.items():
            counts.update(dict(zip(cycle.types["type"], cycle.types[key].tolist(), strict=True)))
    names = sorted(totals["n_obs_total"], key=natural)
    table = {key: np.array([counts[name] for name in names]) for key, counts in totals.items()}
    return {"type": np.array(names, dtype=object)} | table
