"""A comparison in words."""

from collections.abc import Mapping, Sequence
from math import isclose, isnan

from etmtool.diagnostics.common.sentences import scales_of, the_analysis
from etmtool.diagnostics.compare.change import CHANCE, Change, Outcome
from etmtool.diagnostics.compare.numbers import CompareNumbers, Group
from etmtool.diagnostics.compare.persistence import Persistence
from etmtool.notices import Kind, Notice
from etmtool.report.wording import counted_noun, in_a_row, number, percent

_MOST_NAMED = 3
_ROUNDING = 1e-6  # a relative change that is not worth a word
_OF_FIGURES = {
    "distance_identity": "T's distance from I goes",
    "dpp_ratio": "its diagonal ratio",
    "cond_transform": "its condition number",
    "dfs": "DFS",
}


def signed_percent(share: float) -> str:
    """Return a change as a percentage with its sign.

    >>> [signed_percent(x) for x in (0.0216, -0.3, 0)]
    ['+2.2%', '-30%', '0%']
    """
    sign = "+" if share > 0 else "-" * (share < 0)
    return sign + percent(abs(share))


def headline(change: Change) -> str:
    if isnan(change.value):
        return "It is unclear whether the trial is better: the innovations are all 0, or overflow."
    if abs(change.value) < _ROUNDING and change.outcome is Outcome.UNCLEAR:
        return "It is unclear whether the trial is better: its innovations are just as large."
    size = f"its innovations (O-B) are {_amount(change)}"
    if change.outcome is not Outcome.UNCLEAR:
        return f"The trial is {change.outcome}: {size}."
    if change.has_interval:
        return f"It is unclear whether the trial is better: {size}."
    return f"It is unclear whether the trial is better: {size}, but a verdict takes 8 cycles."


def _amount(change: Change) -> str:
    text = f"{percent(abs(change.value))} {'smaller' if change.value < 0 else 'larger'}"
    if not change.has_interval:
        return text
    return f"{text} (95% interval: {signed_percent(change.low)} to {signed_percent(change.high)})"


def on_the_groups(numbers: CompareNumbers) -> list[str]:
    """Say which types and layers differ, and how many would by chance."""
    judged = {g: each.change for g, each in numbers.groups.items() if each.change.has_interval}
    if len(judged) < 2:
        return []
    clauses = []
    for outcome in (Outcome.BETTER, Outcome.WORSE):
        found = [group for group, change in judged.items() if change.outcome is outcome]
        found.sort(key=lambda group: -abs(judged[group].value))
        types = [group for group in found if not group.level]
        others = [group for group in found if Group(group.type) not in types]
        if names := [name_of(group) for group in (*types, *others)]:
            clauses.append(f"{outcome} for {_first_few(names)}")
    differing = sum(change.outcome is not Outcome.UNCLEAR for change in judged.values())
    rows = "rows of types and layers" if any(group.level for group in judged) else "types"
    count = (
        f"Of {len(judged):,} {rows}, {differing:,} {'differs' if differing == 1 else 'differ'}; "
        f"chance alone would give about {number(round(CHANCE * len(judged), 1))}."
    )
    if not clauses:
        return [count]
    return [f"It is {', and '.join(clauses)}. {count}"]


def _first_few(phrases: Sequence[str]) -> str:
    more = len(phrases) - _MOST_NAMED
    return in_a_row([*phrases[:_MOST_NAMED], f"{more:,} more"] if more > 1 else phrases)


def name_of(group: Group) -> str:
    return f"{group.type} at {group.level}" if group.level else group.type


def on_the_settings(numbers: CompareNumbers, differing: Sequence[tuple[str, str, str]]) -> str:
    if differing:
        changes = [f"{name} from {old} to {new}" for name, old, new in differing]
        return f"The trial changes {_first_few(changes)}."
    if numbers.control.are_settings_known and numbers.trial.are_settings_known:
        return "No setting of the filter is known to differ."
    return ""


def on_the_figures(numbers: CompareNumbers, figures: Mapping[str, tuple[float, float]]) -> str:
    """Say what became of the four figures and of the spread, as far as both sides have them."""
    scales = [scales_of(side.account, side.figures) for side in (numbers.control, numbers.trial)]
    clauses = []
    for key, name in _OF_FIGURES.items():
        if isnan(sum(figures[key])):
            continue
        remarks = []
        if all(key in each for each in scales):
            remarks.append(", then ".join(dict.fromkeys(each[key] for each in scales)))
        if key == "dfs":
            bounds = zip(figures["dfs_lower"], figures["dfs_upper"], strict=True)
            remarks.append("bounds " + " and ".join("-".join(map(number, pair)) for pair in bounds))
        old, new = map(number, figures[key])
        clauses.append(
            f"{name} from {old} to {new}" + (f" ({'; '.join(remarks)})" if remarks else "")
        )
    said = [f"In {_where(numbers)}, {in_a_row(clauses)}."] if clauses else []
    control, trial = figures["spread_over_error"]
    if isclose(control, trial, rel_tol=_ROUNDING):
        said.append("The spread is the same.")
    elif control:
        said.append(f"The spread changes by {signed_percent(trial / control - 1)}.")
    return " ".join(said)


def _where(numbers: CompareNumbers) -> str:
    control, trial = (the_analysis(side.account) for side in (numbers.control, numbers.trial))
    return control if control == trial else f"{control} (of the trial, {trial})"


def on_the_pairs(numbers: CompareNumbers) -> str:
    whole = numbers.whole
    text = f"{whole.change.sums.pairs:,.0f} pairs in {counted_noun(whole.change.cycles, 'cycle')}"
    if whole.control_only or whole.trial_only:
        text += f"; only the control used {whole.control_only:,}"
        text += f", and only the trial {whole.trial_only:,}"
    return text


def warnings_on(numbers: CompareNumbers) -> list[Notice]:
    warnings = [*numbers.warnings, *_of_the_sides(numbers)]
    sums = numbers.whole.change.sums
    if sums.pairs < min(numbers.whole.control_only, numbers.whole.trial_only):
        text = "most of each side's observations have no partner, so the verdict is of a few"
        warnings.append(Notice(Kind.LEFT_OUT, text, "unpaired"))
    if sums.value_gaps > sums.pairs:
        text = (
            f"the sides' observed values differ by {number((sums.value_gaps / sums.pairs) ** 0.5)} "
            "times their errors, so they may not be the same observations"
        )
        warnings.append(Notice(Kind.SUSPECT_VALUES, text, "values"))
    if numbers.persistence:
        warnings.append(_on_persistence(numbers.persistence))
    return warnings


def _on_persistence(persistence: Persistence) -> Notice:
    text = (
        "errors may persist in time, which favours a filter that fits them: the control's "
        f"innovations correlate by {persistence.correlation:.2f} from one cycle to the next; "
    )
    if isnan(persistence.elsewhere.value):
        text += "every observation recurs, so none can check the verdict"
    else:
        text += "where observations do not recur, the trial's innovations are "
        text += _amount(persistence.elsewhere)
    return Notice(Kind.CORRELATED_ERRORS, text, "persistence")


def _of_the_sides(numbers: CompareNumbers) -> list[Notice]:
    """Return each side's own warnings under its name. One that both have is said once."""
    roles: dict[Notice, list[str]] = {}
    for role, side in (("control", numbers.control), ("trial", numbers.trial)):
        own = list(side.account.warnings)
        if side.account.mismatched_cycles:
            cycles = counted_noun(side.account.mismatched_cycles, "cycle")
            text = f"the settings do not reproduce the filter in {cycles}; see etmtool audit"
            own.append(Notice(Kind.MISMATCH, text, "filter"))
        elif not side.are_settings_known and side.account.analyses:
            text = "no setting is stated or found, so T is that of an analysis without a taper"
            own.append(Notice(Kind.GUESSED, text, "settings"))
        for warning in own:
            roles.setdefault(warning, []).append(role)
    return [each.reworded(f"{' and '.join(names)}: {each}") for each, names in roles.items()]
