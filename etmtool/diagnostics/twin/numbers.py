"""Cycle each variant, and judge whether its filter tracks the truth."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account
from etmtool.ensemble.validity import measured_ratio
from etmtool.local.executors import Executor
from etmtool.report.statistics import distribution, median
from etmtool.report.tables import Summary, Table
from etmtool.twin.lorenz96 import Cycle, Experiment

# A filter has lost the truth once its error is this many times what it believes.
DIVERGED_FROM = 3
_LOST_FROM = 0.9  # times the error of the climate's mean
_MEANS = ("rmse_analysis", "rmse_background", "spread_analysis", "spread_truth")
_MEDIANS = ("dfs", "gamma_last", "dpp_ratio")


class Divergence(Enum):
    BLEW_UP = auto()
    OVERCONFIDENT = auto()  # its error is far above its spread
    LOST = auto()  # it is hardly better than the climate's mean


@bundle
class Cycled:
    """How the filter of one variant fared."""

    name: str
    history: Table  # a row for each cycle
    figures: Summary  # after the spin-up
    divergence: Divergence | None


@bundle
class TwinNumbers:
    account: Account
    variants: Sequence[Cycled]
    distribution: dict[str, dict[str, float]]  # of the first variant's cycles after the spin-up
    last_cycles: Sequence[tuple[int, Cycle]]  # of the first variant, with their numbers


def measure(
    experiment: Experiment, names: Sequence[str], executor: Executor, *, spin_up: int, keep: int
) -> TwinNumbers:
    """Run the experiment with each of the variants `names`, and keep the first's last cycles."""
    tasks = []
    for i, name in enumerate(names):
        own = replace(experiment, scheme=replace(experiment.scheme, filter_variant=name))
        tasks.append((1 / len(names), _Run(own, keep if i == 0 else 0)))
    histories, kept = zip(*executor.results(tasks), strict=True)
    variants = [_cycled(*each, spin_up) for each in zip(names, histories, strict=True)]
    spreads = {key: distribution(values[spin_up:]) for key, values in variants[0].history.items()}
    return TwinNumbers(_account(experiment, names, spin_up), variants, spreads, kept[0])


def _cycled(name: str, by_cycle: Floats, spin_up: int) -> Cycled:
    history = dict(zip(_MEANS + _MEDIANS, by_cycle.T, strict=True))
    scored = {key: values[spin_up:] for key, values in history.items()}
    figures = {key: float(scored[key].mean()) for key in _MEANS}
    figures |= {key: median(scored[key]) for key in _MEDIANS}
    why = divergence(scored["rmse_analysis"], scored["spread_analysis"], scored["spread_truth"])
    return Cycled(name, history, figures, why)


def divergence(error: Floats, spread: Floats, climate: Floats) -> Divergence | None:
    """Judge a filter by its `error` and `spread` in each cycle, and by the truth's spread."""
    if np.isnan(error).any():
        return Divergence.BLEW_UP
    # A late divergence would hide in the mean of a long run.
    periods = (np.s_[:], np.s_[-max(1, len(error) // 4) :])
    if any(error[p].mean() >= DIVERGED_FROM * spread[p].mean() for p in periods):
        return Divergence.OVERCONFIDENT
    return Divergence.LOST if error.mean() > _LOST_FROM * climate.mean() > 1 else None


def _account(experiment: Experiment, names: Sequence[str], spin_up: int) -> Account:
    settings = {name: value for name, value in vars(experiment).items() if name != "scheme"}
    settings |= experiment.scheme.described() | {"variant": ",".join(names), "spin_up": spin_up}
    model = (
        f"Lorenz-96 with {experiment.variables} variables, F = {experiment.forcing:g}, error "
        f"{experiment.obs_error:g}; cycles {spin_up + 1:,} to {experiment.cycles:,}, seed "
        f"{experiment.seed}"
    )
    return Account(
        source="twin",
        members=experiment.ensemble_size,
        total=len(experiment.observed),
        used=len(experiment.observed),
        dropped={},
        analyses=experiment.variables if experiment.scheme.localize else 1,
        settings=settings,
        setup=(model, replace(experiment.scheme, filter_variant="symmetric").in_words()),
    )


@dataclass(frozen=True)
class _Run:
    experiment: Experiment
    keep: int

    def __call__(self) -> tuple[Floats, list[tuple[int, Cycle]]]:
        """Run the experiment; return statistics by cycle, and the last `keep` numbered cycles.

        The statistics have a row for each cycle, NaN after a blow-up. The columns are the RMSE of
        analysis and background, the spread of analysis and truth, and the medians over the grid
        points of `dfs`, `gamma_last` and `dpp_ratio`.
        """
        history = np.full((self.experiment.cycles, len(_MEANS + _MEDIANS)), np.nan)
        last: deque[tuple[int, Cycle]] = deque(maxlen=self.keep)
        for row, cycle in enumerate(self.experiment.run()):
            analysis = cycle.analysis
            errors = (
                members.mean(axis=1) - cycle.truth
                for members in (analysis.members, cycle.background)
            )
            by_point = (analysis.dfs, analysis.gamma_last, measured_ratio(analysis.transforms))
            history[row] = (
                *(np.sqrt(np.mean(error**2)) for error in errors),
                np.sqrt(analysis.members.var(axis=1, ddof=1).mean()),
                cycle.truth.std(),
                *map(median, by_point),
            )
            last.append((row + 1, cycle))
            progress.advance(
                f"Cycling {self.experiment.scheme.filter_variant}", row + 1, len(history)
            )
        return history, list(last)
