"""The transforms of several cycles: the medians of their figures, and verdicts that hold in all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, pool_accounts
from etmtool.diagnostics.common.analyses import Analyses
from etmtool.diagnostics.common.course import Course, course_of, pool_analyses, pool_figures
from etmtool.diagnostics.common.cycles import in_order_of_time, with_observations
from etmtool.diagnostics.transform.numbers import OF_EACH_VARIANT, TransformNumbers
from etmtool.diagnostics.transform.verdicts import ERRORS, Standing
from etmtool.ensemble.misfit import Grade
from etmtool.errors import InputError
from etmtool.report.tables import Scalar, Summary


@dataclass(frozen=True)
class PooledVariant:
    figures: Summary
    worst: Summary  # the largest of each of the `ERRORS`, if it has a T
    cycles: int  # that have observations and this variant
    failed: Sequence[str]  # the dumps in which it is not valid
    rounded: int  # how many of those fail by rounding


@bundle
class TransformRun:
    account: Account
    analyses: Analyses
    verdicts: Summary  # `all_valid` of all cycles, and the `audit_*` of the one that fits worst
    variants: dict[str, PooledVariant]
    course: Course
    has_transform: bool
    stands_in: bool
    filter_variant: str | None

    @property
    def is_judged(self) -> bool:
        """False for a serial or a modulated filter, whose update need not be a square root."""
        return isinstance(self.verdicts.get("all_valid"), bool)


def pool(cycles: Sequence[TransformNumbers]) -> TransformRun:
    """Join the cycles of a run. One without observations has a row, and is not judged."""
    cycles = in_order_of_time(cycles)
    observed = with_observations(cycles)
    first = observed[0]
    for cycle in observed:
        if _kind(cycle) != _kind(first):
            raise InputError(
                f"{first.account.source} gives {_kind(first)} and {cycle.account.source} "
                f"{_kind(cycle)}, which cannot be pooled"
            )
    names = list(dict.fromkeys(name for cycle in observed for name in cycle.by_variant))
    verdicts = pool_figures([cycle.verdicts for cycle in observed])
    if fits := [cycle.best_fit for cycle in observed if cycle.stored]:
        verdicts |= max(fits, key=_badness)
    more: list[str] = [key for key in ("valid", "all_valid") if key in verdicts]
    more += [f"{name}.{key}" for name in names[1:] for key in ("valid", *OF_EACH_VARIANT)]
    course = course_of(cycles, list(map(_row, cycles)), more)
    return TransformRun(
        pool_accounts([cycle.account for cycle in cycles]),
        pool_analyses([cycle.analyses for cycle in observed]),
        verdicts,
        {name: _pool_variant(name, observed) for name in names},
        course,
        has_transform=bool(first.variants),
        stands_in=first.stands_in,
        filter_variant=next(filter(None, (cycle.filter_variant for cycle in observed)), None),
    )


def _kind(cycle: TransformNumbers) -> str:
    """Name what a cycle's summary is of."""
    if cycle.stands_in:
        return "only a stored Ya"
    return f"the {cycle.verdicts['variant']} {'T' if cycle.variants else 'update'}"


def _badness(fit: Summary) -> tuple[bool, int, float]:
    rank = Grade(str(fit["audit_grade"])).rank
    return not fit["audit_consistent"], rank, float(fit["audit_misfit"])


def _row(cycle: TransformNumbers) -> Summary:
    row: dict[str, Scalar] = {**cycle.analyses.summary, **cycle.verdicts}
    for name, figures in cycle.by_variant.items():
        row |= {f"{name}.{key}": value for key, value in figures.items()}
    return {key: v for key, v in row.items() if cycle.account.used or not key.endswith("valid")}


def _pool_variant(name: str, cycles: Sequence[TransformNumbers]) -> PooledVariant:
    having = [cycle for cycle in cycles if name in cycle.by_variant]
    judged = [each for cycle in having for each in cycle.variants if each.name == name]
    return PooledVariant(
        pool_figures([cycle.by_variant[name] for cycle in having]),
        {key: float(np.max([each.worst[key] for each in judged])) for key in ERRORS if judged},
        len(having),
        [each.account.source for each in having if each.by_variant[name].get("valid") is False],
        sum(each.standing in (Standing.ROUNDED, Standing.DESTROYED) for each in judged),
    )
