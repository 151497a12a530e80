"""What the sweeps share: their values, and the figures under the settings as given."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from etmtool.arrays import Array
from etmtool.diagnostics.common.ensemble_size import check_spread
from etmtool.diagnostics.common.study_report import study_report
from etmtool.diagnostics.sweep.scores import Scores
from etmtool.ensemble.information import information
from etmtool.ensemble.spectrum import Spectrum
from etmtool.errors import UsageError
from etmtool.local.engine import Result
from etmtool.local.tapers import Taper, parse_quantity
from etmtool.report.report import Need, Report, Scalar
from etmtool.report.statistics import OPEN_ENDED, table_of
from etmtool.study.held_out import why_not_held_out
from etmtool.study.options import Wanted
from etmtool.study.study import Study, spectrum_figures

_AS_GIVEN = ("n_obs", "rank", "gamma_max", "dfs", "saturation", "gamma_last", "directions_lacking")


@dataclass(frozen=True)
class Trials:
    """The setting to vary and the values to try, as they were given."""

    over: str
    values: Sequence[str]
    threshold: float
    alphas: Sequence[str]
    sample: int | None

    @property
    def asked(self) -> frozenset[str]:
        """The tables whose rows an option has chosen."""
        rows = {"sweep": self.values, "relaxation": self.alphas}
        return frozenset(table for table, given in rows.items() if given)


def numbers(
    texts: Sequence[str], option: str, low: float, high: float, *, whole: bool = False
) -> list[float]:
    found = [parse_quantity(text) for text in texts]
    for text, (value, unit) in zip(texts, found, strict=True):
        if unit or not low <= value <= high or (whole and not value.is_integer()):
            kind = "whole numbers" if whole else "numbers"
            raise UsageError(f"{option} takes {kind} from {low:g} to {high:g} here, not {text!r}")
    return [value for value, _ in found]


def figures_as_given(spectrum: Spectrum) -> dict[str, Array]:
    return spectrum_figures(spectrum) | information(spectrum)


@dataclass(frozen=True)
class Swept:
    as_given: Result  # the analyses under the settings as given
    rows: list[dict[str, Scalar]]  # one for each value
    scores: Scores | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Scored:
    """What a sweep over a setting keeps so that its conclusion can be drawn for pooled cycles.

    That is its cross-validation scores, or the reason for having none, and the taper whose length
    it varies, if any.
    """

    scores: Scores | None
    why_not: str | None  # the reason for having no scores
    taper: Taper | None  # whose length is varied
    asked: frozenset[str]  # the tables whose rows an option has chosen

    def need(self, table: str) -> Need:
        if table in self.asked:
            return Need.ASKED
        if table != "sweep":
            return Need.IF_ROOM
        return Need.ALWAYS if self.asked else Need.USUALLY

    @property
    def notes(self) -> list[str]:
        return [f"cv_score is left out: {self.why_not}."] if self.why_not else []


def sweep_report(
    study: Study,
    swept: Swept,
    trials: Trials,
    wanted: Wanted,
    taper: Taper | None = None,
    **settings: Any,
) -> Report:
    """Start a sweep's report: a summary under the given settings, and a row per value tried."""
    metrics = swept.as_given.analyses
    shown = replace(
        swept.as_given,
        analyses={key: metrics[key] for key in (*_AS_GIVEN, *OPEN_ENDED) if key in metrics},
    )
    report = study_report("sweep", study, shown, wanted, **settings)
    report.tables["sweep"] = table_of(swept.rows)
    report.numbers = Scored(swept.scores, why_not_held_out(study), taper, trials.asked)
    check_spread(report, study)
    return report
