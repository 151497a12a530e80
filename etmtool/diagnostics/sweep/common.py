"""What the sweeps share: their values, and the figures under the settings as given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from etmtool.arrays import Array
from etmtool.bundles import bundle
from etmtool.diagnostics.sweep.scores import Scores
from etmtool.ensemble.information import NEGLIGIBLE_GAMMA, information
from etmtool.ensemble.spectrum import Spectrum
from etmtool.errors import UsageError
from etmtool.local.engine import Result
from etmtool.local.tapers import Taper, parse_quantity
from etmtool.report.tables import Columns, Summary, Table
from etmtool.study.at_observations import spectrum_figures


@dataclass(frozen=True)
class Trials:
    """The setting to vary and the values to try, as they were given."""

    over: str
    values: Sequence[str] = ()
    threshold: float = NEGLIGIBLE_GAMMA
    alphas: Sequence[str] = ()
    sample: int | None = None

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


def figures_as_given(spectrum: Spectrum, directions: int | None = None) -> dict[str, Array]:
    return spectrum_figures(spectrum) | information(spectrum, directions)


@bundle
class Swept:
    """What a sweep over one setting measures."""

    as_given: Result  # the analyses under the settings as given
    tables: dict[str, Table]  # `sweep` has a row for each value
    settings: Mapping[str, Any] = field(default_factory=dict)  # beyond those of the study
    figures: Summary = field(default_factory=dict)  # more of the settings as given
    columns: Mapping[str, Columns] = field(default_factory=dict)  # by table
    scores: Scores | None = None
    taper: Taper | None = None  # whose length is varied
    why_no_member_score: str | None = None
    has_fixed_tapers: bool = False  # of some types, which the length does not change
