"""Cycles that come twice in a run, and different ones that are of the same time."""

from collections.abc import Sequence
from typing import TypeVar

from etmtool.diagnostics.common.account import Account
from etmtool.diagnostics.common.cycle_time import time_text
from etmtool.dumps.naming import IN_MEMORY
from etmtool.notices import Kind, Notice

T = TypeVar("T")


def each_once(
    cycles: Sequence[T], accounts: Sequence[Account], figures: Sequence[object]
) -> tuple[list[T], list[Notice]]:
    """Return the `cycles` without those that repeat an earlier one, and warnings.

    A repeat has the same digest, times and settings. It has the same `figures` too, since those
    show what the digest leaves out, such as R, the state or a forecast.
    """
    marks = [_mark(*pair) for pair in zip(accounts, figures, strict=True)]
    kept, warnings = first_of_each(marks, [account.source for account in accounts])
    warnings += _same_time_warnings([accounts[at] for at in kept])
    return [cycles[at] for at in kept], warnings


def first_of_each(
    marks: Sequence[str | None], names: Sequence[str]
) -> tuple[list[int], list[Notice]]:
    """Return the place of the first cycle with each mark, and a warning if any is left out."""
    repeats = _repeats(marks)
    kept = [at for at in range(len(marks)) if at not in repeats]
    if not repeats:
        return kept, []
    repeat, first = next(iter(repeats.items()))
    text = f"{names[first]} is given twice"
    if names[repeat] != names[first]:
        text += f", also as {names[repeat]}"
    text += ", and is counted once"
    if len(repeats) > 1:
        text += f"; in all, {len(repeats):,} repeats are left out"
    return kept, [Notice(Kind.REPEATED_CYCLES, text)]


def _mark(account: Account, figures: object) -> str | None:
    """Return what a cycle shares only with its repeats, or None if nothing would show them."""
    digest = account.digest
    if account.cycles or (not account.used and account.source == IN_MEMORY):
        return None
    if account.settings.get("at") == "transforms":
        digest = ""  # which is of the name, whereas the figures are of the stored T
    return repr((digest, account.span, account.time, account.settings, figures))


def _same_time_warnings(accounts: Sequence[Account]) -> list[Notice]:
    spans = [account.span for account in accounts if account.span]
    # Times that each file counts from its own analysis all overlap, and tell no cycle from another.
    do_advance = bool(spans) and max(start for start, _ in spans) > min(end for _, end in spans)
    marks = [
        repr((each.time, each.settings.get("lead_time")))
        if isinstance(each.time, str) or (each.time is not None and do_advance)
        else None
        for each in accounts
    ]
    if not (repeats := _repeats(marks)):
        return []
    later, first = (accounts[at] for at in next(iter(repeats.items())))
    more = f" ({len(repeats):,} such pairs)" if len(repeats) > 1 else ""
    text = (
        f"{first.source} and {later.source} are both of {time_text(first.time)}{more}, but are "
        "taken as cycles of one run; give two runs to etmtool compare, or --merge a cycle's files"
    )
    return [Notice(Kind.REPEATED_CYCLES, text)]


def _repeats(marks: Sequence[str | None]) -> dict[int, int]:
    """Map the place of each mark that came before to that of its first. None equals nothing."""
    first: dict[str, int] = {}
    return {
        at: first[mark]
        for at, mark in enumerate(marks)
        if mark is not None and first.setdefault(mark, at) != at
    }
