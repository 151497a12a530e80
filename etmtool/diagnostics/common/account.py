"""What any diagnostic's numbers are of: the dump, the settings, and what was noticed on the way."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from etmtool.bundles import bundle
from etmtool.diagnostics.common.cycle_time import digest_of, time_of
from etmtool.diagnostics.common.match_words import notices
from etmtool.diagnostics.common.places import place
from etmtool.dumps.dump import Dump, MeansAndSpreads
from etmtool.ensemble.caching import once_for_each
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.spectrum import ACCURATE_TO_GAMMA
from etmtool.history.keys import Time
from etmtool.local.engine import Result
from etmtool.local.engine_choice import engine_of
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import counted, median
from etmtool.report.tables import Scalar, Summary, Table
from etmtool.report.wording import counted_noun
from etmtool.scheme.scheme import SCHEME_NAMES
from etmtool.study.analysis_points import At, vertical_coordinate
from etmtool.study.case import Case
from etmtool.study.divergence import breakdown_warning, broken_totals
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.outcome import Match as Match
from etmtool.study.study import Study

_CENTRED_AT = {
    At.STATE: "at the state's locations",
    At.FORECAST: "at the forecast's locations",
    At.OBS: "at the observations",
    At.GRID: "on a grid",
    At.POINTS: "at the given points",
    At.MATRICES: "stored as local matrices",
}


class EnsembleFault(Enum):
    """Why the members are no fair sample of the errors, which advice on their number assumes."""

    DIVERGED = auto()
    COLLAPSED = auto()
    REPEATED_MEMBERS = auto()


@bundle
class Account:
    """The dump and the settings from which numbers were computed, for one cycle or for a run."""

    source: str
    members: int | None  # None if the dump has only their mean and spread
    total: int  # observations
    used: int
    dropped: Mapping[str, int]  # by reason
    analyses: int = 0
    settings: Mapping[str, Any] = field(default_factory=dict)
    stated: Summary = field(default_factory=dict)  # the settings in the dump's own attributes
    setup: tuple[str, ...] = ()  # the settings in words
    reading: tuple[str, ...] = ()  # notes on how the file was understood
    notes: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    system: str | None = None  # that wrote the dump, such as DART
    match: Match | None = None  # of a run, its worst
    is_spectrum_borrowed: bool = False  # from an LETKF, as the filter has none of its own
    ensemble_fault: EnsembleFault | None = None  # set only by `with_ensemble_checked`
    cycles: int | None = None  # None unless pooled
    mismatched_cycles: int = 0
    has_equal_sizes: bool = True  # of the ensemble, over the cycles
    span: tuple[float, float] | None = None  # the first and last time of one cycle, in seconds
    time: Time = None  # by which one cycle is known
    calendar: str | None = None
    digest: str = ""  # of one cycle's data

    @property
    def centres(self) -> str:
        """Where the analyses are centred, in words; empty unless they are local, and all alike."""
        return _CENTRED_AT.get(self.settings.get("at", At.GLOBAL), "")

    def warned(self, *warnings: Notice) -> "Account":
        if not warnings:
            return self
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))

    def with_settings(self, **settings: Any) -> "Account":
        return replace(self, settings={**self.settings, **settings})

    def with_match(self, match: Match | None) -> "Account":
        return replace(self.warned(*notices(match)), match=match) if match else self

    def warnings_of(self, kind: Kind) -> list[Notice]:
        return [warning for warning in self.warnings if warning.kind is kind]


def dump_account(dump: Dump, **settings: Any) -> Account:
    """Account for a dump's observations, and for how they were chosen."""
    setup, settings = [], settings | dump.selection
    if dump.selection:
        chosen = dump.selection.items()
        setup.append(" ".join(f"--{n.replace('_', '-')} {text[:60]}" for n, text in chosen))
    span, span_in_words = _span_of(dump)
    if span_in_words:
        settings["time_span"] = span_in_words
    if span:
        setup.append(f"observed at {span_in_words}")
    time, calendar = time_of(dump)
    account = Account(
        source=dump.file.source,
        members=None if isinstance(dump, MeansAndSpreads) else dump.members,
        total=dump.total,
        used=dump.used,
        dropped=dump.dropped,
        settings=settings,
        setup=tuple(setup),
        reading=tuple(dump.file.notes),
        system=dump.file.system,
        span=span,
        time=time,
        calendar=calendar,
        digest=digest_of(dump),
    )
    return account.warned(*dump.warnings, *dump.late_warnings)


@once_for_each
def _span_of(dump: Dump) -> tuple[tuple[float, float] | None, str | None]:
    """Return the first and last time of the observations, in seconds and in words."""
    if not (times := dump.times):
        return None, None
    if not np.isfinite(times.seconds).any():
        return None, times.span()
    first = times.start + np.nanmin(times.seconds)
    last = times.start + np.nanmax(times.seconds)
    return (float(first), float(last)), times.span()


def case_account(case: Case, **settings: Any) -> Account:
    """Account for a dump and for the settings of its filter."""
    described = case.scheme.described()
    words = case.scheme.in_words(str(case.field) if case.field else None)
    if case.field:
        described |= {"inflation": case.field.mean, "inflation_field": True}
    if case.dump.has("r_factor") and "r_factor" not in case.declared.by_option:
        described["r_factor_field"] = True
        words += "; an R factor for each observation"
    account = dump_account(case.dump, **described | settings).warned(*case.warnings)
    return replace(
        account,
        stated=stated_settings(case),
        setup=(words, *account.setup),
        notes=_notes_on_levels(case),
    )


def study_account(
    study: Study, result: Result, warnings: Sequence[Notice] = (), **settings: Any
) -> Account:
    """Account for a study whose analyses gave `result`, with their match to the user's filter."""
    account = case_account(study, **_settings(study) | settings).warned(*warnings)
    if study.dump.used and "gamma_max" in result.analyses:
        account = account.warned(*_spectrum_warnings(result.analyses))
    where = _where_in_words(study, result)
    scheme, *others = account.setup
    first = [where, scheme] if study.scheme.is_local else [f"{where}; {scheme}"]
    return replace(
        account.with_match(study.match),
        analyses=len(study.problem),
        setup=(*first, *others),
        is_spectrum_borrowed=not study.filter.is_spectrum_own,
    )


def with_ensemble_checked(account: Account, study: Study) -> Account:
    """Record whether the members are a fair sample of the errors, and warn of a divergence."""
    if totals := broken_totals(study):
        fault = EnsembleFault.COLLAPSED if totals.is_collapsed else EnsembleFault.DIVERGED
        return replace(account.warned(breakdown_warning(totals)), ensemble_fault=fault)
    if study.dump.has_repeated_members:
        return replace(account, ensemble_fault=EnsembleFault.REPEATED_MEMBERS)
    return account


def pool_accounts(accounts: Sequence[Account]) -> Account:
    """Join the accounts of several cycles. Its only warnings are of how the cycles differ."""
    first = accounts[0]
    settings = {
        name: value
        for name, value in first.settings.items()
        if all(each.settings.get(name) == value for each in accounts)
    }
    setup = [line for line in first.setup if all(line in each.setup for each in accounts)]
    if first.analyses and setup and setup[0] == first.setup[0] and first.cycles is None:
        setup[0] = f"in each cycle, {setup[0]}"
    elif first.analyses and "at" in settings and first.centres and first.setup[0] not in setup:
        count = sum(each.analyses for each in accounts)
        setup.insert(0, f"in all, {counted_noun(count, 'analysis')} {first.centres}")
    matches = [each.match for each in accounts if each.match]
    faults = [each.ensemble_fault for each in accounts if each.ensemble_fault]
    return Account(
        source=counted_noun(len(accounts), "dump"),
        members=first.members,
        total=sum(each.total for each in accounts),
        used=sum(each.used for each in accounts),
        dropped=dict(sum((Counter(each.dropped) for each in accounts), Counter())),
        analyses=sum(each.analyses for each in accounts),
        settings=settings | {"pooled": True},
        stated=_stated_by_all(accounts),
        setup=tuple(setup),
        warnings=_differences(accounts, settings),
        system=first.system,
        match=_worst(matches),
        is_spectrum_borrowed=any(each.is_spectrum_borrowed for each in accounts),
        # The pooled figures are medians, which a fault spoils once it is in half of the cycles.
        ensemble_fault=faults[0] if 2 * len(faults) >= len(accounts) else None,
        cycles=len(accounts),
        mismatched_cycles=sum(match.grade is Grade.NO for match in matches),
        has_equal_sizes=len({each.members for each in accounts if each.used}) <= 1
        and all(each.has_equal_sizes for each in accounts),
    )


def stated_settings(case: Case) -> dict[str, Scalar]:
    """Return the filter's settings that the dump's own attributes state."""
    names = [name for name in SCHEME_NAMES if name in case.declared.by_attribute]
    return {name: case.declared.scheme.value_of(name) for name in names}


def cancellation_warnings(study: Study, figures: str) -> list[Notice]:
    """Return a warning if an innovation is so large that rounding may spoil results; else none.

    `figures` names those results in the warning's text. Use it for results that subtract the
    analysis from the observed value, in units of the observation error.
    """
    innovations = study.problem.observations.innovations
    largest = max(innovations.max(initial=0), -innovations.min(initial=0))
    if (error := np.finfo(float).eps * largest**2) <= 1e-7:
        return []
    text = (
        f"an innovation is {largest:.0e} times its error, so rounding may change {figures} "
        f"by {error:.0e} or more"
    )
    return [Notice(Kind.ROUNDING, text)]


def lacking_grouping(name: str) -> Notice:
    """Return the warning for a grouping of --by that the dump has no data for."""
    return Notice(Kind.LEFT_OUT, f"--by {name} is left out: it needs {GROUPINGS[name].needs}")


def _stated_by_all(accounts: Sequence[Account]) -> Summary:
    """Return each setting that any dump states: its value, or NaN unless all state the same."""
    stated = {name: value for account in accounts for name, value in account.stated.items()}
    return {
        name: value if all(each.stated.get(name) == value for each in accounts) else np.nan
        for name, value in stated.items()
    }


def _differences(accounts: Sequence[Account], common: Mapping[str, Any]) -> tuple[Notice, ...]:
    texts = [
        f"the dumps differ in their {name}"
        for name in (*SCHEME_NAMES, "norm", "region")
        if name not in common and any(name in each.settings for each in accounts)
    ]
    if len({each.members for each in accounts}) > 1:
        first = accounts[0].members or "only their mean and spread"
        texts.append(f"the dumps differ in their members; the first has {first}")
    if empty := sum(each.total > 0 and not each.used for each in accounts):
        texts.append(f"no observation is usable in {empty:,} of the {len(accounts):,} dumps")
    return tuple(Notice(Kind.CYCLES_DIFFER, text) for text in texts)


def _worst(matches: Sequence[Match]) -> Match | None:
    if not matches:
        return None
    worst = max(matches, key=lambda match: (match.is_damaged, match.misses, match.grade.rank))
    grade = max((match.grade for match in matches), key=lambda grade: grade.rank)
    misfit = float(np.fmax.reduce([match.misfit for match in matches]))
    return replace(worst, grade=grade, misfit=misfit, rows={})


def _notes_on_levels(case: Case) -> tuple[str, ...]:
    """Say if some observations' levels were converted for the vertical taper."""
    if (vertical := vertical_coordinate(case.scheme.localization())) is None:
        return ()
    given = case.dump.positions
    before, after = (
        np.isfinite(each.columns().get(vertical, np.nan)).sum()
        for each in (given, given.converted_to(vertical))
    )
    if not (count := after - before):
        return ()
    return (f"The standard atmosphere gave a {vertical} to {counted_noun(count, 'observation')}.",)


def _settings(study: Study) -> dict[str, Any]:
    settings: dict[str, Any] = {"at": study.at.value, "engine": engine_of(study.problem)}
    if study.at is At.GRID:
        settings["grid"] = study.analysis_points.spacing
    if study.is_sample:
        settings |= {"sample": len(study.numbers), "sampled_from": study.population}
        settings["seed"] = study.seed
    return settings


def _where_in_words(study: Study, result: Result) -> str:
    where, count = "one global analysis", len(study.problem)
    if not study.is_global:
        where = f"{counted_noun(study.population, 'analysis')} {_CENTRED_AT[study.at]}"
        if study.is_sample:
            where = f"a seeded sample of {count:,} of {where}"
        n_obs = result.analyses.get("n_obs")
        if n_obs is not None and not n_obs.all():
            where += f", {np.count_nonzero(n_obs):,} with observations"
    if study.at is At.POINTS:
        return f"one analysis at {place(study, 0)}" if study.population == 1 else where
    if result.n_obs_unreached and not study.is_sample:
        where += f"; {result.n_obs_unreached:,} observations go unused"
    return where


def _spectrum_warnings(metrics: Table) -> list[Notice]:
    warnings = []
    n_obs = metrics["n_obs"]
    largest = metrics["gamma_max"].max()
    if not n_obs.any():
        text = "no observation reaches an analysis, so T = I and DFS is 0"
        warnings.append(Notice(Kind.OPTION, text))
    elif largest == 0:
        text = "the ensemble has zero spread at the observations, so T = I and DFS is 0"
        warnings.append(Notice(Kind.SUSPECT_VALUES, text))
    elif lacking := int(median(metrics.get("directions_lacking", 0 * n_obs)[counted(n_obs)])):
        text = (
            f"Yb lacks {lacking} of its directions although observations are many, so "
            "gamma_last is 0; members may depend on each other, as a control equal to "
            "the mean does"
        )
        warnings.append(Notice(Kind.LACKING_DIRECTIONS, text))
    if largest > 10 * ACCURATE_TO_GAMMA:
        text = (
            f"gamma_max reaches {largest:.1e}, and beyond {ACCURATE_TO_GAMMA:.0e} digits are "
            "lost; look for a tiny error or an undeclared fill value"
        )
        warnings.append(Notice(Kind.ROUNDING, text))
    return warnings
