"""The numbers of a sweep, for one cycle or pooled over a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import (
    Account,
    EnsembleFault,
    pool_accounts,
    study_account,
    with_ensemble_checked,
)
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.cycles import in_order_of_time, medians
from etmtool.diagnostics.common.draw import Draw
from etmtool.diagnostics.common.modulation import with_modulation
from etmtool.diagnostics.sweep import over_inflation, over_localization, over_members, over_thinning
from etmtool.diagnostics.sweep.common import Trials
from etmtool.diagnostics.sweep.recommendation import Obstacle, Recommendation, recommend
from etmtool.diagnostics.sweep.scores import CrossValidation, Scores, cross_validate
from etmtool.errors import InputError, UsageError, flag
from etmtool.local.tapers import Taper
from etmtool.notices import Kind, Notice
from etmtool.report.statistics import OPEN_ENDED, median, open_ended_distribution
from etmtool.report.tables import Columns, Summary, Table
from etmtool.report.wording import counted_noun
from etmtool.study.held_out import why_not_held_out
from etmtool.study.study import Study

SWEEPS = {
    "localization": over_localization.measure,
    "vertical": over_localization.measure,
    "members": over_members.measure,
    "thinning": over_thinning.measure,
    "inflation": over_inflation.measure,
}
_GROWING_FROM = 0.1  # per cent more DFS for each per cent more members
_AS_GIVEN = ("n_obs", "rank", "gamma_max", "dfs", "saturation", "gamma_last", "directions_lacking")
_LABELS = ("value", "method", "alpha", "subsets")


@bundle
class SweepNumbers:
    account: Account
    analyses: Analyses  # under the settings as given
    figures: Summary  # more of those settings, such as `member_score`
    over: str
    tables: Mapping[str, Table]  # `sweep` has a row for each value
    asked: frozenset[str]  # the tables whose rows an option has chosen
    columns: Mapping[str, Columns]  # by table
    scores: Scores | None
    why_no_scores: str | None
    taper: Taper | None  # whose length is varied
    why_no_member_score: str | None
    has_fixed_tapers: bool  # of some types, which the length does not change

    @property
    def values(self) -> Floats:
        return self.tables["sweep"]["value"]

    @cached_property
    def cross_validation(self) -> CrossValidation | None:
        return cross_validate(self.values, self.scores) if self.scores else None

    @cached_property
    def recommendation(self) -> Recommendation | None:
        """None unless a taper's length is varied."""
        if self.taper is None:
            return None
        present = float(self.figures["member_score"])
        found = recommend(self.taper, self.tables["sweep"], present, self.cross_validation)
        if self.account.ensemble_fault in (EnsembleFault.DIVERGED, EnsembleFault.COLLAPSED):
            return Recommendation(self.taper, np.nan, found.member_length, Obstacle.BROKEN_ENSEMBLE)
        return found

    @property
    def draw(self) -> Draw:
        """Only a sweep over the members has one, or can tell `is_still_growing`."""
        return Draw.of(self.account, self.analyses.summary)

    @property
    def is_still_growing(self) -> bool:
        return float(self.figures["growth"]) >= _GROWING_FROM

    def without_long_tables(self) -> "SweepNumbers":
        return replace(self, analyses=self.analyses.without_long_tables())


def measure(study: Study, trials: Trials) -> SweepNumbers:
    """Repeat the study's analyses for each value of the setting `trials.over`."""
    swept = SWEEPS[trials.over](study, trials)
    metrics = swept.as_given.analyses
    kept = {key: metrics[key] for key in (*_AS_GIVEN, *OPEN_ENDED) if key in metrics}
    as_given = replace(swept.as_given, analyses=kept)
    account = study_account(study, as_given, **swept.settings).with_settings(over=trials.over)
    if trials.over == "thinning" and (limit := study.scheme.max_obs):
        unlimited = replace(study, scheme=replace(study.scheme, max_obs=None))
        instead = f"each row takes the place of your --max-obs {limit}"
        account = replace(account, setup=(*study_account(unlimited, as_given).setup, instead))
    if study.modulated:
        account = with_modulation(account, study.modulated)
    return SweepNumbers(
        account=with_ensemble_checked(account, study),
        analyses=analyses_of(study, as_given),
        figures=swept.figures,
        over=trials.over,
        tables=swept.tables,
        asked=trials.asked,
        columns=swept.columns,
        scores=swept.scores,
        why_no_scores=why_not_held_out(study),
        taper=swept.taper,
        why_no_member_score=swept.why_no_member_score,
        has_fixed_tapers=swept.has_fixed_tapers,
    )


def pool(cycles: Sequence[SweepNumbers]) -> SweepNumbers:
    """Join the sweeps of several cycles, which must vary the same setting.

    The cross-validation scores cover all cycles' held-out observations. `member_score` is the mean
    over the cycles, and other figures are medians.
    """
    observed = [cycle for cycle in in_order_of_time(cycles) if cycle.account.used]
    _check_alike(cycles, observed)
    first = observed[0]
    rows = _shared_rows(observed)
    scored = [c.scores.of_values(at) for c, at in zip(observed, rows, strict=True) if c.scores]
    account = pool_accounts([cycle.account for cycle in cycles])
    if first.taper:
        kept = (_taper_setting(first), "threshold")
        account = account.with_settings(**{name: first.account.settings[name] for name in kept})
    if any(len(cycle.values) > len(rows[0]) for cycle in observed):
        text = "values that some dumps lack are left out; give the same --values to all"
        account = account.warned(Notice(Kind.CYCLES_DIFFER, text))
    if 0 < len(scored) < len(observed):
        text = f"cv_score leaves out {counted_noun(len(observed) - len(scored), 'dump')}"
        account = account.warned(Notice(Kind.LEFT_OUT, text))
    how = "figures are medians over the cycles" + (", but for the scores" if scored else "")
    summaries = [cycle.analyses.summary for cycle in observed]
    return replace(
        first,
        account=replace(account, setup=(*account.setup, how)),
        analyses=Analyses(medians(summaries, first.analyses.summary)),
        figures={
            key: _typical(key, np.array([c.figures.get(key, np.nan) for c in observed], float))
            for key in first.figures
        },
        tables=_pooled_tables(observed, rows),
        columns={name: each for name, each in cycles[0].columns.items() if name != "summary"},
        scores=Scores.over_cycles(scored) if scored else None,
        why_no_scores=None if scored else first.why_no_scores,
        why_no_member_score=next(filter(None, (c.why_no_member_score for c in observed)), None),
        has_fixed_tapers=any(cycle.has_fixed_tapers for cycle in observed),
    )


def _check_alike(cycles: Sequence[SweepNumbers], observed: Sequence[SweepNumbers]) -> None:
    if len({cycle.over for cycle in cycles}) > 1:
        raise UsageError("only sweeps over the same setting can be pooled")
    if not observed:
        raise InputError("no dump has a usable observation, so there is nothing to pool")
    if cycles[0].over == "members" and len({cycle.account.members for cycle in observed}) > 1:
        raise InputError("the dumps differ in their members; take the same number with --members")
    if len({(cycle.taper.kind, cycle.taper.unit) for cycle in observed if cycle.taper}) > 1:
        option = flag(_taper_setting(cycles[0]))
        raise InputError(f"the dumps differ in their taper's kind or unit; give {option}")


def _taper_setting(numbers: SweepNumbers) -> str:
    return "localize_vertical" if numbers.over == "vertical" else "localize"


def _shared_rows(cycles: Sequence[SweepNumbers]) -> list[Ints]:
    """Return, for each cycle, its rows of the table `sweep` for the values that all cycles have."""
    each = [cycle.values.tolist() for cycle in cycles]
    shared = [value for value in each[0] if all(value in values for values in each)]
    if not shared:
        raise InputError("the sweeps have no value in common; give the same --values to all")
    return [np.array([values.index(value) for value in shared]) for values in each]


def _pooled_tables(cycles: Sequence[SweepNumbers], rows: Sequence[Ints]) -> dict[str, Table]:
    """Pool these `rows` of the table `sweep`, and any other table whose rows all cycles share."""
    taken = [
        {key: cells[at] for key, cells in cycle.tables["sweep"].items()}
        for cycle, at in zip(cycles, rows, strict=True)
    ]
    pooled = {"sweep": _joined(taken)}
    pooled["sweep"].pop("dfs_total_stderr", None)  # of one cycle's sample
    for name in cycles[0].tables.keys() - {"sweep"}:
        tables = [cycle.tables.get(name, {}) for cycle in cycles]
        if len({str([table.get(key) for key in _LABELS]) for table in tables}) == 1:
            pooled[name] = _joined(tables)
    return pooled


def _joined(tables: Sequence[Table]) -> Table:
    joined = {key: tables[0][key] for key in tables[0] if all(key in table for table in tables)}
    for key in joined.keys() - _LABELS:
        cells = np.array([table[key] for table in tables], float).T
        joined[key] = np.array([_typical(key, row) for row in cells])
    return joined


def _typical(key: str, by_cycle: Floats) -> float:
    if key == "member_score":  # whose differences between lengths only a mean keeps paired
        return float(by_cycle.mean())
    if key == "dfs_predicted":
        return open_ended_distribution(by_cycle)["median"]
    return median(by_cycle)
