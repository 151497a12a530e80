"""`etmtool twin`: what each variant does to a filter's error when it is cycled."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, require_memory
from etmtool.diagnostics.transform.selection import serial_names, variant_names
from etmtool.ensemble.validity import measured_ratio
from etmtool.errors import UsageError, flag
from etmtool.local.executors import open_executor
from etmtool.report.glossary import KEYS
from etmtool.report.report import Listing, Report, Scalar, Table
from etmtool.report.statistics import distribution, median, table_of
from etmtool.report.wording import number
from etmtool.scheme.parsing import declare
from etmtool.scheme.scheme import PERTURBED, SCHEME_NAMES, Scheme
from etmtool.study.options import listed
from etmtool.twin.lorenz96 import Cycle, Experiment

_MOST_SPIN_UP = 400
# A filter has lost the truth once its error is this many times what it believes.
_DIVERGED_FROM = 3
_MEANS = ("rmse_analysis", "rmse_background", "spread_analysis", "spread_truth")
_MEDIANS = ("dfs", "gamma_last", "dpp_ratio")
_HEADINGS = {
    "variant": "variant",
    "rmse_analysis": "rmse",
    "spread_analysis": "spread",
    "dfs": "dfs",
}
_HEADINGS |= {"gamma_last": "gamma\nlast", "dpp_ratio": "diag.\nratio", "diverged": "diverged"}


def twin(
    *,
    variant: str | Sequence[str] | None = None,
    spin_up: int | None = None,
    keep: int = 0,
    lead: int = 4,
    store: Callable[[int, dict[str, Any]], None] | None = None,
    workers: int | None = None,
    **setup: Any,
) -> Report:
    """Cycle each transform variant in a Lorenz-96 twin experiment, and report its errors.

    Parameters
    ----------
    variant
        The transform variants to compare. The default is the one of the filter's settings.
    spin_up
        How many first cycles are not scored. The default is a fifth of them, at most 400.
    keep, store
        `store` is called with the number and the dump (a dict of arrays) of each of the first
        variant's last `keep` cycles.
    lead
        The length, in model steps, of the forecast in each of those dumps.
    workers
        How many variants may run at once.
    **setup
        The filter's settings, such as `inflation`, and the fields of `Experiment`.

    Returns
    -------
    Report
        Each variant's errors against the truth, and its spread.
    """
    options = {name: setup.pop(name) for name in SCHEME_NAMES if name in setup}
    variant = variant or options.pop("filter_variant", None)
    scheme = declare(options, {"inflation": str(Experiment.scheme.inflation)}).scheme
    names = _names(variant or scheme.variant, scheme)
    experiment = Experiment(scheme=replace(scheme, filter_variant=names[0]), **setup)
    spin_up = min(_MOST_SPIN_UP, experiment.cycles // 5) if spin_up is None else spin_up
    _check(experiment, names, spin_up)
    each = [replace(experiment, scheme=replace(scheme, filter_variant=name)) for name in names]
    tasks = [(1 / len(names), _Run(one, keep * (i == 0))) for i, one in enumerate(each)]
    with open_executor(workers) as executor:
        histories, kept = zip(*executor.results(tasks), strict=True)
    for cycle_number, cycle in kept[0] if store else ():
        assert store is not None
        store(cycle_number, experiment.dump(cycle, lead))
    return _word(experiment, dict(zip(names, histories, strict=True)), spin_up)


def _names(variant: str | Sequence[str], scheme: Scheme) -> list[str]:
    """Return the variants to cycle with."""
    if PERTURBED in (asked := listed(variant)):
        raise UsageError("a twin cycles with a transform, and so cannot perturb observations")
    if scheme.is_serial:
        return serial_names([] if asked == ["all"] else asked)
    return [name for name in variant_names(variant) if name != "stored" or asked != ["all"]]


def _check(experiment: Experiment, names: Sequence[str], spin_up: int) -> None:
    scheme, settings = experiment.scheme, vars(experiment.scheme) | vars(experiment)
    if scheme.localize and scheme.localize.unit:
        raise UsageError(
            f"--localize: a twin's lengths are in grid points, unlike {scheme.localize}"
        )
    if not scheme.localize and (scheme.length_factor or scheme.select == "nearest"):
        raise UsageError("--length-factor and --select nearest need --localize")
    if scheme.is_serial and scheme.max_obs:
        raise UsageError("a serial filter has no local analyses for --max-obs to thin")
    experiment.filter()
    if "stored" in names:
        raise UsageError("a twin experiment has no stored transform")
    if not spin_up < experiment.cycles:
        raise UsageError("--spin-up must leave at least one of the --cycles")
    for name, high in (("inflation", 1e3), ("obs_error", 1e3), ("forcing", 20)):
        if not 1e-6 <= settings[name] <= high:
            raise UsageError(f"{flag(name)} takes a number from 1e-6 to {high:g}")
    size = experiment.variables * (experiment.ensemble_size**2 + experiment.variables)
    require_memory(64 * size, "this experiment")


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


def _word(experiment: Experiment, histories: dict[str, Floats], spin_up: int) -> Report:
    settings = {name: value for name, value in vars(experiment).items() if name != "scheme"}
    settings |= experiment.scheme.described() | {"variant": ",".join(histories), "spin_up": spin_up}
    count = len(experiment.observed)
    account = {"total": count, "used": count, "dropped": {}}
    analyses = experiment.variables if experiment.scheme.localize else 1
    report = Report(
        "twin", "twin", experiment.ensemble_size, analyses, account, settings, [], keys=dict(KEYS)
    )
    reasons = {name: _divergence(history[spin_up:]) for name, history in histories.items()}
    report.warn(*(f"{name} has diverged: {why}" for name, why in reasons.items() if why))
    rows = [
        _row(name, histories[name][spin_up:]) | {"diverged": bool(why)}
        for name, why in reasons.items()
    ]
    report.tables["variants"], report.tables["history"] = table_of(rows), _history(histories)
    report.summary = dict(rows[0])
    report.by_variant = dict(zip(reasons, rows, strict=True))
    scored = next(iter(histories.values()))[spin_up:]
    report.distribution = dict(zip(_MEANS + _MEDIANS, map(distribution, scored.T), strict=True))
    report.setup = [
        f"Lorenz-96 with {experiment.variables} variables, F = {experiment.forcing:g}, error "
        f"{experiment.obs_error:g}; cycles {spin_up + 1:,} to {experiment.cycles:,}, seed "
        f"{experiment.seed}",
        replace(experiment.scheme, filter_variant="symmetric").in_words(),
    ]
    first, tracking = rows[0], [row for row in rows if not row["diverged"]]
    error, spread = (number(float(first[key])) for key in ("rmse_analysis", "spread_analysis"))
    verdict = "has diverged" if first["diverged"] else "tracks the truth"
    figures = f"its error is {error}, and its spread {spread}"
    figures = "the ensemble blew up" if np.isnan(float(first["rmse_analysis"])) else figures
    report.findings.append(f"The {first['variant']} filter {verdict}: {figures}.")
    if len(rows) > 1 and tracking:
        best = min(tracking, key=lambda row: round(float(row["rmse_analysis"]), 3))
        report.findings.append(
            f"The least error is {number(float(best['rmse_analysis']))}, by {best['variant']}."
        )
    report.panels.append(Listing("variants", "After spin-up", _HEADINGS, "rmse_analysis"))
    return report


def _row(name: str, scored: Floats) -> dict[str, Scalar]:
    columns = dict(zip(_MEANS + _MEDIANS, scored.T, strict=True))
    row: dict[str, Scalar] = {"variant": name} | {key: float(columns[key].mean()) for key in _MEANS}
    return row | {key: median(columns[key]) for key in _MEDIANS}


def _divergence(scored: Floats) -> str:
    """Return why the filter counts as diverged, or an empty string if it does not."""
    error, _, spread, climate = scored.T[: len(_MEANS)]
    # A late divergence would hide in the mean of a long run.
    periods = (np.s_[:], np.s_[-max(1, len(error) // 4) :])
    if np.isnan(error).any():
        return "the ensemble blew up"
    if any(error[p].mean() >= _DIVERGED_FROM * spread[p].mean() for p in periods):
        return f"its error is over {_DIVERGED_FROM} times its spread"
    is_lost = error.mean() > 0.9 * climate.mean() > 1
    return "it is hardly better than the climate's mean" if is_lost else ""


def _history(histories: dict[str, Floats]) -> Table:
    values = np.vstack(list(histories.values()))
    cycles = len(values) // len(histories)
    table = {
        "variant": np.repeat(np.array(list(histories), dtype=object), cycles),
        "cycle": np.tile(np.arange(1, cycles + 1), len(histories)),
    }
    return table | dict(zip(_MEANS + _MEDIANS, values.T, strict=True))
