"""Make the record of a cycle, and enter it in a history with what has changed."""

from dataclasses import replace
from math import nan
from typing import Any

from etmtool.checks import CHECKS, filter, spread
from etmtool.checks.examination import Examination
from etmtool.diagnostics.checkup.changes import MODULATED, Change, changes_in
from etmtool.diagnostics.checkup.numbers import CheckupNumbers, Entry
from etmtool.diagnostics.checkup.sentences import findings
from etmtool.diagnostics.checkup.usual import usual_for
from etmtool.diagnostics.common.course import FOUR_FIGURES
from etmtool.history.history import History
from etmtool.history.record import ChangeRecord, Record, TypeRecord
from etmtool.report.severity import Severity

_EXCUSED_MISFITS = (filter.Reason.TIES, filter.Reason.NOT_MODELLED)


def record_of(numbers: CheckupNumbers) -> Record:
    """Return a cycle's record, with the faults that it has whatever is usual."""
    examined, figures = numbers.examined, numbers.figures
    account = examined.account
    settings_fit = _do_settings_fit(examined)
    found = dict(examined.search.settings) if settings_fit else None
    is_excused = numbers.verdicts[filter.CHECK.name].reason in _EXCUSED_MISFITS
    medians: dict[str, Any] = {key: float(figures[key]) for key in FOUR_FIGURES}
    largest_member, largest_share = _largest_share(examined)
    modulation = {MODULATED: True} if examined.is_modulated else {}
    return Record(
        time=account.time,
        calendar=account.calendar,
        digest=account.digest,
        dump=account.source,
        members=account.members,
        settings={**examined.stated, **(found or {}), **modulation},
        found=found,
        settings_fit=settings_fit,
        filter_match=examined.match.grade.value if examined.match else None,
        filter_misfit=nan if is_excused else float(figures["filter_misfit"]),
        dfs_total=_dfs_total(examined),
        largest_share=largest_share,
        largest_member=largest_member,
        types=_types(examined),
        faults={
            check.name: check.words(verdict, examined).finding
            for check in CHECKS
            if (verdict := numbers.verdicts[check.name]).severity is Severity.FAULT
        },
        **medians,
    )


def enter(record: Record, history: History, *, is_spin_up: bool = False) -> Entry:
    """Judge a cycle against those before it in time, and then add it with its faults.

    The spread and errors of a cycle of spin-up are neither judged nor taken as usual.
    """
    judged = _without_spread(record) if is_spin_up else record
    usual = usual_for(judged, history.before(record.time, record.digest))
    changes = changes_in(judged, usual)
    faults = {change.check: findings([change]) for change in reversed(changes)}
    faults |= judged.faults
    stored = tuple(map(_stored, changes))
    history.add(replace(judged, faults=faults, changes=stored))
    return Entry(replace(record, faults=faults, changes=stored), changes, len(usual.cycles))


def _without_spread(record: Record) -> Record:
    return replace(
        record,
        dfs_total=nan,
        types={name: TypeRecord(count=each.count) for name, each in record.types.items()},
        faults={name: text for name, text in record.faults.items() if name != spread.CHECK.name},
    )


def _stored(change: Change) -> ChangeRecord:
    usual, value = (
        float(each) if isinstance(each, float | int) else nan
        for each in (change.usual, change.value)
    )
    return ChangeRecord(
        what=str(change.what),
        type=change.type,
        usual=usual,
        value=value,
        finding=findings([change]),
    )


def _do_settings_fit(examined: Examination) -> bool | None:
    search = examined.search
    if examined.match is None or search.is_reordered or search.is_ya_interpolated:
        return None
    return search.fits and not examined.are_settings_refuted


def _dfs_total(examined: Examination) -> float:
    totals = examined.dfs.totals if "dfs" in examined.parts else {}
    return float(totals.get("dfs_total", totals.get("dfs_total_estimate", nan)))


def _largest_share(examined: Examination) -> tuple[int | None, float]:
    """Return the member with the most variance at the observations, and its share."""
    sums = examined.innovations.sums.members if "innovations" in examined.parts else {}
    squares = {member: float(each[0]) for member, each in sums.items()}
    if not (total := sum(squares.values())) > 0:
        return None, nan
    member = max(squares, key=squares.__getitem__)
    return member, squares[member] / total


def _types(examined: Examination) -> dict[str, TypeRecord]:
    if "innovations" not in examined.parts:
        counts = zip(examined.types["type"], examined.types["n_obs"].tolist(), strict=True)
        return {str(name): TypeRecord(count=count) for name, count in counts if count}
    table = examined.innovations.types
    return {
        str(name): TypeRecord(
            count=int(table["n_obs"][row]),
            prior_spread=float(table["prior_spread"][row]),
            total_spread=float(table["total_spread"][row]),
            omb_mean=float(table["omb_mean"][row]),
            consistency=float(table["consistency_weighted"][row]),
        )
        for row, name in enumerate(table["type"])
        if table["n_obs"][row]
    }
