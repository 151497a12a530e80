"""A dump made ready for analysis, and the parts that all reports on it have in common."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, Ints, spans
from etmtool.dumps.dump import Dump
from etmtool.dumps.ensembles import Ensemble
from etmtool.dumps.screening import screen
from etmtool.dumps.sources import Source, open_contents
from etmtool.ensemble.spectrum import ACCURATE_TO_GAMMA, Spectrum
from etmtool.errors import InputError
from etmtool.local.engine import Kernel, Problem, Result, analyse
from etmtool.local.executors import Executor
from etmtool.local.observations import Observations
from etmtool.reports import wording
from etmtool.reports.centres import (
    Centres,
    choose_centres,
    count_of,
    localization_for,
    places_of,
)
from etmtool.reports.glossary import KEYS
from etmtool.reports.options import Options, Settings, check_options, resolve_settings
from etmtool.reports.report import Key, Report, Table
from etmtool.reports.statistics import summarize

# Spread or innovation over error. The fourth power of this must not overflow.
_LARGEST_RATIO = 1e60
_CENTRED_AT = {
    "state": "at the state's locations",
    "obs": "at the observations",
    "grid": "on a grid",
    "points": "at the given points",
}


@dataclass(frozen=True)
class ScaledRows:
    """The perturbations of an ensemble times `factor` / σ, read on demand."""

    ensemble: Ensemble
    error_std: Floats
    factor: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ensemble.shape

    def __getitem__(self, rows: slice) -> Floats:
        values = self.ensemble[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            values *= (self.factor / self.error_std[rows])[:, None]
        return _in_range(values, f"the spread of {self.ensemble.field.name}")

    def load(self) -> Floats:
        matrix = np.empty(self.shape)
        for rows in spans(*self.shape):
            matrix[rows] = self[rows]
            progress.advance("Reading observations", rows.stop, len(matrix))
        return matrix


def _in_range(ratios: Floats, what: str) -> Floats:
    if not max(ratios.max(initial=0), -ratios.min(initial=0)) < _LARGEST_RATIO:
        raise InputError(
            f"{what} is over {_LARGEST_RATIO:g} times an observation's error; "
            "is a fill value not declared?"
        )
    return ratios


def spectrum_figures(spectrum: Spectrum) -> dict[str, Array]:
    """The figures that every report gives for each analysis."""
    return {"rank": spectrum.rank, "gamma_max": spectrum.gamma[:, 0]}


class Study:
    def __init__(self, dump: Dump, settings: Settings, options: Options, prefer_state: bool):
        self.dump, self.settings, self.options = dump, settings, options
        self.warnings = list(dump.warnings)
        self.executor = Executor()
        self.n_obs_unreached = 0
        rows = ScaledRows(
            dump.background, dump.error_std, np.sqrt(settings.inflation / (dump.members - 1))
        )
        innovations = np.broadcast_to(0.0, dump.used)
        if dump.innovations is not None:
            with np.errstate(over="ignore"):
                innovations = _in_range(dump.innovations / dump.error_std, "an innovation")
        if not settings.is_local:
            self.centres = Centres("global")
            self.problem = Problem(
                Observations(rows, innovations, dump.types.codes, dump.correlation)
            )
            if options.get("at") or options.get("grid") or len(options.get("points", ())):
                self.warn("with no localization there is one global analysis; add --localize")
            return
        localization = localization_for(dump.positions, settings)
        self.centres = choose_centres(dump, localization, options, prefer_state=prefer_state)
        places = places_of(dump.positions, localization, dump.used)
        observations = Observations(
            rows.load(), innovations, dump.types.codes, dump.correlation, places
        )
        if count := count_of(self.centres.positions):
            centres = places_of(self.centres.positions, localization, count)
            self.problem = Problem(observations, localization, centres)
            self._check_levels()
        else:  # centred on the observations, of which there are none
            self.centres, self.problem = Centres("global"), Problem(observations)

    @property
    def is_global(self) -> bool:
        return self.centres.at == "global"

    @property
    def keeps_arrays(self) -> bool:
        return self.options.get("arrays", True)

    def wants(self, table: str) -> bool:
        return table in self.options.get("tables", ())

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def place(self, analysis: int) -> str:
        return wording.place(self.centres.positions, analysis)

    def run(
        self,
        kernel: Kernel,
        *,
        inputs: Mapping[str, Array] | None = None,
        drain: Callable[[Ints, dict[str, Array]], None] | None = None,
    ) -> Result:
        result, reached = analyse(self.problem, kernel, self.executor, inputs=inputs, drain=drain)
        self.n_obs_unreached = int((~reached).sum())
        return result

    def report(self, command: str, metrics: Mapping[str, Array], **settings: Any) -> Report:
        """A report with the account, the settings and the statistics of per-analysis metrics."""
        metrics = {"n_obs": metrics["n_obs"], **metrics}
        self._check_spectrum(metrics)
        dump, count = self.dump, len(self.problem)
        summary, distribution = summarize(metrics)
        summary["analyses_with_obs"] = int(np.count_nonzero(metrics["n_obs"]))
        summary["n_obs_unreached"] = self.n_obs_unreached
        coordinates = self.centres.positions.columns()
        tables = {"analyses": {"analysis": np.arange(count), **coordinates, **metrics}}
        if self.wants("observations"):
            tables["observations"] = self.observation_table()
        return Report(
            command=command,
            source=dump.contents.source,
            members=dump.members,
            analyses=count,
            observations={"total": dump.total, "used": dump.used, "dropped": dump.dropped},
            settings=self._settings() | settings,
            warnings=self.warnings,
            summary=summary,
            distribution=distribution,
            tables=tables,
            keys={f"x{axis}": Key(f"coordinate {axis}", "") for axis in range(4, 33)} | KEYS,
            setup=self._setup(int(summary["analyses_with_obs"])),
        )

    def observation_table(self) -> Table:
        dump = self.dump
        spread = np.empty(dump.used)
        for rows in spans(dump.used, dump.members):
            spread[rows] = dump.background[rows].std(axis=1, ddof=1)
        table = {"index": dump.index, "type": dump.types.texts(), **dump.positions.columns()}
        table |= {"error_std": dump.error_std, "spread": spread}
        return table if dump.innovations is None else table | {"innovation": dump.innovations}

    def _settings(self) -> dict[str, Any]:
        described: dict[str, Any] = {}
        for name in ("localize", "localize_vertical"):
            taper = getattr(self.settings, name)
            described[name] = str(taper or "none")
            if taper:
                described[f"{name}_zero_at"] = f"{taper.support:.6g}{taper.unit}"
        described |= {"inflation": self.settings.inflation, "at": self.centres.at}
        if self.centres.at == "grid":
            described["grid"] = self.options["grid"]
        return described

    def _setup(self, with_obs: int) -> list[str]:
        count, inflation = len(self.problem), f"inflation {self.settings.inflation:g}"
        if not self.settings.is_local:
            return [f"one global analysis; {inflation}"]
        where = wording.counted_noun(count, "analysis")
        where += f" {_CENTRED_AT.get(self.centres.at, 'of nothing')}"
        if with_obs < count:
            where += f", {with_obs:,} with observations"
        if self.n_obs_unreached:
            where += f"; {self.n_obs_unreached:,} of the observations reach none"
        tapers = (self.settings.localize, self.settings.localize_vertical)
        zero_at = [f"{t} (zero at {float(f'{t.support:.4g}'):g}{t.unit})" for t in tapers if t]
        return [f"{where}; {inflation}", " x ".join(zero_at)]

    def _check_levels(self) -> None:
        centres, obs = self.problem.centres, self.problem.observations.places
        assert centres is not None
        assert obs is not None
        if (of_row := self.centres.of_state_row) is not None and (lost := (of_row < 0).sum()):
            self.warn(f"{lost:,} row(s) of the state have no position and get no analysis")
        if not self.settings.localize_vertical:
            return
        for places, what in ((centres, "analyses"), (obs, "observations")):
            if count := int(np.isnan(places.levels).sum()):
                self.warn(
                    f"{count:,} of {len(places):,} {what} have no level and take no vertical taper"
                )
        pressures = self.centres.positions.pressure
        if pressures is not None and self.centres.at != "obs" and np.isfinite(obs.levels).any():
            highest = np.nanmin(obs.levels) - self.problem.localization.vertical_reach
            if (centres.levels < highest).all():
                self.warn(
                    "every level is above all observations; pressures are Pa unless marked hPa"
                )

    def _check_spectrum(self, metrics: Mapping[str, Array]) -> None:
        if self.dump.used == 0 or "gamma_max" not in metrics:
            return
        largest = metrics["gamma_max"].max()
        if not metrics["n_obs"].any():
            self.warn("no observation reaches an analysis, so T = I and DFS is 0")
        elif largest == 0:
            self.warn("the ensemble has zero spread at the observations, so T = I and DFS is 0")
        elif largest > 10 * ACCURATE_TO_GAMMA:
            self.warn(
                f"gamma_max reaches {largest:.1e}, and beyond {ACCURATE_TO_GAMMA:.0e} digits are "
                "lost; look for a tiny error or an undeclared fill value"
            )


@contextmanager
def open_study(source: Source, options: Options, *, prefer_state: bool = True) -> Iterator[Study]:
    """`prefer_state` centres local analyses on the state, unless the options say otherwise."""
    check_options(options)
    with open_contents(source) as contents:
        settings = resolve_settings(options, contents.attributes)
        dump = screen(contents, need_positions=settings.localize is not None)
        yield Study(dump, settings, options, prefer_state)
