"""The checkups of several cycles as one."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from etmtool.checks import filter, input
from etmtool.checks.examination import SWEEPS, Examination, Search
from etmtool.checks.verdict import Verdict
from etmtool.diagnostics.checkup.numbers import Alarm, CheckupNumbers, Entry, Event, Run, judge
from etmtool.diagnostics.checkup.recording import enter, record_of
from etmtool.diagnostics.common.account import Account, pool_accounts
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.diagnostics.common.repeats import each_once
from etmtool.diagnostics.conditioning import numbers as conditioning
from etmtool.diagnostics.dfs import pooling as dfs
from etmtool.diagnostics.dpp_report import pooling as dpp
from etmtool.diagnostics.innovations import pooling as innovations
from etmtool.diagnostics.sweep import numbers as sweep
from etmtool.dumps.datasets.fields import natural
from etmtool.ensemble.spin_up import spin_up_cycles
from etmtool.errors import EtmtoolError
from etmtool.history.history import History
from etmtool.notices import Kind, Notice
from etmtool.report.severity import Severity
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar, Table
from etmtool.report.wording import counted_noun
from etmtool.scheme.settings import BY_TYPE

_POOLS: dict[str, Callable[[Sequence[Any]], Any]] = {
    **dict.fromkeys(SWEEPS, sweep.pool),
    "innovations": innovations.as_one_sample,
    "dfs": dfs.pool,
    "dpp-report": dpp.pool,
    "conditioning": conditioning.pool,
}
_OF_ANY_CYCLE = ("filter_match", "filter_misfit", "fit", "consistency_weighted")
_OF_ANALYSES = (
    *("dfs", "dfs_lower", "dfs_upper", "members_needed", "dpp_ratio", "distance_identity"),
    *("cond_analysis", "float32_safe", "recommended_length", "recommended_vertical_length"),
    "cond_transform",
)


def pool(
    checkups: Sequence[CheckupNumbers], unread: Mapping[str, str] | None = None
) -> CheckupNumbers:
    """Judge a run as a whole, and find what changed in it.

    `unread` has the error of each cycle that could not be read, by its name.
    """
    accounts = [checkup.examined.account for checkup in checkups]
    checkups, repeats = each_once(checkups, accounts, [checkup.figures for checkup in checkups])
    checkups = _in_order_of_time(checkups)
    cycles = [checkup.examined for checkup in checkups]
    are_described = _are_described(cycles)
    table = table_of([_row(*pair) for pair in zip(checkups, are_described, strict=True)])
    examined = _pooled(cycles, list(compress(cycles, are_described)))
    examined = replace(examined, account=examined.account.warned(*repeats))
    spin_up = examined.tuning.settled_from - 1 if examined.tuning else 0
    history = History()
    entries = [
        checkup.entry or enter(record_of(checkup), history, is_spin_up=cycle < spin_up)
        for cycle, checkup in enumerate(checkups)
    ]
    matched = [cycle.dfs.account for cycle in cycles if cycle.filter_match]
    run = Run(
        table,
        entries,
        _events(checkups, entries),
        pool_accounts(matched) if matched else None,
        unread or {},
        undescribed=are_described.count(False),
        audited=next(c.account.source for c in cycles if c.search is examined.search),
    )
    return replace(judge(examined), run=run, alarms=_alarms(run.events, run.unread))


def _in_order_of_time(checkups: Sequence[CheckupNumbers]) -> Sequence[CheckupNumbers]:
    """Return the cycles by their times, or as given unless all have times of one kind."""
    times: list[Any] = [checkup.examined.account.time for checkup in checkups]
    if None in times or len({isinstance(time, str) for time in times}) > 1:
        return checkups
    return [checkups[place] for place in sorted(range(len(times)), key=times.__getitem__)]


def _events(checkups: Sequence[CheckupNumbers], entries: Sequence[Entry]) -> list[Event]:
    """Return the first cycle of each change, and of each fault of its own that is the run's."""
    first: dict[object, Event] = {}
    counts = Counter[object]()
    for cycle, (checkup, entry) in enumerate(zip(checkups, entries, strict=True)):
        found: dict[object, Event] = {
            name: Event(cycle, name, None, 1) for name in _own_faults(checkup)
        }
        found |= {(c.what, c.type): Event(cycle, c.check, c, 1) for c in entry.changes}
        first |= {key: event for key, event in found.items() if key not in first}
        counts.update(found.keys())
    return [replace(event, cycles=counts[key]) for key, event in first.items()]


def _own_faults(checkup: CheckupNumbers) -> list[str]:
    """Return the checks whose fault in one cycle is the run's, however the others fare."""
    # Against a stored history the gate must trip as it would for each cycle alone.
    names = checkup.verdicts if checkup.entry else (input.CHECK.name, filter.CHECK.name)
    return [name for name in names if checkup.verdicts[name].severity is Severity.FAULT]


def _alarms(events: Sequence[Event], unread: Mapping[str, str]) -> dict[str, list[Verdict]]:
    alarms: dict[str, list[Verdict]] = {}
    if unread:
        alarms[input.CHECK.name] = [Verdict(Severity.FAULT, Alarm.UNREAD, {"dumps": list(unread)})]
    for event in events:
        verdict = Verdict(Severity.FAULT, Alarm.HAPPENED, {"event": event})
        alarms.setdefault(event.check, []).append(verdict)
    return alarms


def _are_described(cycles: Sequence[Examination]) -> list[bool]:
    """Return for each cycle whether its diagnostics can be taken to describe the user's filter.

    That is so if it used the same settings as the last cycle, and the filter's stored analysis does
    not contradict them. If no cycle qualifies, all are marked True.
    """

    def settings_of(cycle: Examination) -> list[object]:
        tapers = [cycle.stated.get(name) for name in (*BY_TYPE, *BY_TYPE.values())]
        return [cycle.search.settings, cycle.is_modulated, *tapers]

    final = settings_of(cycles[-1])
    flags = [not c.are_settings_refuted and settings_of(c) == final for c in cycles]
    return flags if any(flags) else [True] * len(cycles)


def _row(checkup: CheckupNumbers, is_described: bool) -> dict[str, Scalar]:
    account, figures = checkup.examined.account, checkup.figures
    row: dict[str, Scalar] = {"dump": account.source, "obs_used": account.used}
    row |= {key: figures[key] for key in _OF_ANY_CYCLE}
    row |= {key: figures[key] if is_described else np.nan for key in _OF_ANALYSES}
    return row | {"time": time_text(account.time)}


def _pooled(cycles: Sequence[Examination], described: Sequence[Examination]) -> Examination:
    """Pool the innovation statistics of all `cycles`, and the other diagnostics of `described`.

    Those are the cycles whose settings match the filter.
    """
    # No advice is taken from a cycle whose members are in doubt, unless most are.
    sound = [c for c in described if "dfs" in c.parts and not c.dfs.account.ensemble_fault]
    advising = sound if 2 * len(sound) > len(described) else described
    in_order = [cycle.parts.get("innovations") for cycle in cycles]
    spin_up = spin_up_cycles([each.totals if each else None for each in in_order])
    early = set(map(id, cycles[:spin_up]))
    settled = [cycle for cycle in advising if id(cycle) not in early] or advising
    chosen = {"innovations": cycles, "conditioning": described} | dict.fromkeys(SWEEPS, settled)
    parts, errors = {}, {}
    for name in _POOLS:
        taken = chosen.get(name, advising)
        try:
            if numbers := [cycle.parts[name] for cycle in taken if name in cycle.parts]:
                parts[name] = _pooled_part(name, numbers)
        except EtmtoolError as error:
            errors[name] = str(error)
    if "innovations" in parts:
        parts["innovations"] = innovations.with_tuning(parts["innovations"], in_order)
    for cycle in cycles:
        errors |= {name: why for name, why in cycle.errors.items() if name not in parts}
    accounts = [cycle.account for cycle in cycles]
    account = replace(
        pool_accounts(accounts),
        source=counted_noun(len(cycles), "cycle"),
        warnings=_recurring(accounts),  # that settings differ is no fault of the input
    )
    typical = max(cycles, key=lambda cycle: _weight_of(cycle.search))
    typical = replace(typical, known=described[-1].known, is_modulated=described[-1].is_modulated)
    return replace(typical, account=account, types=_counts(cycles), parts=parts, errors=errors)


def _weight_of(search: Search) -> tuple[bool, ...]:
    """Return a key that is greatest for the search that best speaks for a run."""
    return search.fits, bool(search.audit), search.fits and not search.is_inherited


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
