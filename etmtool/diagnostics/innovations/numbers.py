"""The statistics of the innovations, and the verdict on each type."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from etmtool.arrays import Ints
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, case_account, lacking_grouping
from etmtool.diagnostics.common.analyses import observation_table
from etmtool.diagnostics.common.modulation import with_modulation
from etmtool.diagnostics.innovations.analysis import Analysis, analysis_of
from etmtool.diagnostics.innovations.sums import InnovationSums, sum_up
from etmtool.diagnostics.innovations.tables import type_table
from etmtool.diagnostics.innovations.trace import Obstacle, Trace
from etmtool.diagnostics.innovations.tuning import Tuning
from etmtool.diagnostics.innovations.verdict import (
    VERDICT_KEYS,
    TypeFit,
    outlier_warnings,
    type_fits,
)
from etmtool.dumps.dump import Dump, MeansAndSpreads
from etmtool.ensemble.consistency import Totals
from etmtool.notices import Kind, Notice
from etmtool.report.tables import Columns, Table
from etmtool.study.case import Case
from etmtool.study.groups import GROUPINGS
from etmtool.study.match.stored_posterior import Origin
from etmtool.study.options import Outputs


@bundle
class InnovationNumbers:
    """The innovations of one cycle, or with `cycles` of a run."""

    account: Account
    sums: InnovationSums
    types: Table  # the statistics of each, with the verdict `fit`
    totals: Totals  # of all types together
    asked: Sequence[str]  # the groupings that --by names
    origin: Origin | None  # of the analysis mean
    notes: Sequence[str]  # on what the figures rest on, and what is left out
    columns: Mapping[str, Columns]  # by table
    observations: Table = field(default_factory=dict)
    cycles: Table = field(default_factory=dict)  # a row for each cycle and type
    cycle_of_row: Ints | None = None
    # By dump. The other cycles' spread would hide them from the `totals`.
    collapsed_cycles: Mapping[str, Totals] = field(default_factory=dict)
    trace: Trace | Obstacle = Obstacle.NO_INNOVATIONS  # of one cycle, for its run
    tuning: Tuning | None = None  # of a run
    settled: "InnovationNumbers | None" = None  # a run without its spin-up, if it has one

    @property
    def judged(self) -> "InnovationNumbers":
        """The numbers on which the verdict and the advice rest."""
        return self.settled or self

    @property
    def fits(self) -> list[TypeFit]:
        """The verdict on each type. There is none without innovations."""
        return type_fits(self.types)

    @property
    def is_collapsed(self) -> bool:
        return self.totals.is_collapsed or bool(self.collapsed_cycles)

    def without_long_tables(self) -> "InnovationNumbers":
        return replace(self, observations={})


def measure(
    case: Case, asked: Sequence[str] = (), *, leaves_trace: bool = True
) -> InnovationNumbers:
    """Sum a case's innovations by type and by the groupings `asked`, and judge each type.

    If the case is a `Study`, its analyses are reused. A cycle that will never be pooled need not
    leave a trace, which takes more analyses.
    """
    dump, wanted = case.dump, Outputs.by(case.options)
    analysis = analysis_of(case, leaves_trace=leaves_trace)
    groupings = dict.fromkeys(["type", *asked, *(GROUPINGS if wanted.plot else ())])
    sums = sum_up(case, analysis, groupings)
    types = type_table(sums, scatter=np.nan)
    account = _account(case, analysis)
    account = account.warned(*(lacking_grouping(n) for n in asked if n not in sums.by_grouping))
    account = account.warned(*_warnings(dump, types, asked)).with_match(analysis.match)
    observations = {}
    if "observations" in wanted.tables:
        observations = observation_table(dump)
        if analysis.residuals is not None:
            observations["residual"] = analysis.residuals
    columns = _expected_columns(dump, with_observations=bool(observations))
    notes = _notes(case, analysis)
    numbers = InnovationNumbers(
        account, sums, types, sums.totals(), asked, analysis.origin, notes, columns, observations
    )
    return replace(numbers, trace=analysis.trace)


def _account(case: Case, analysis: Analysis) -> Account:
    settings = {"engine": analysis.engine}
    if analysis.origin:
        settings["analysis_mean"] = analysis.origin.value
    account = case_account(case, **settings).warned(*analysis.warnings)
    if analysis.modulated:
        account = with_modulation(account, analysis.modulated)
    if analysis.origin is Origin.COMPUTED:
        return replace(account, setup=(*account.setup, f"O-A computed by {_analyses(case)}"))
    return account


def _analyses(case: Case) -> str:
    return "local analyses" if case.scheme.is_local else "one global analysis"


def _warnings(dump: Dump, types: Table, asked: Sequence[str]) -> list[Notice]:
    warnings = dump.unit_warnings() if {"level", "latitude"} & set(asked) else []
    if dump.repeats_observations:
        text = "local matrices hold an observation once for each analysis, and so count it"
        warnings.append(Notice(Kind.APPROXIMATION, text))
    if dump.innovations is None:
        text = "the dump has no innovations, which need y (with whole members in Yb) or d"
        warnings.append(Notice(Kind.LEFT_OUT, text))
    warnings += outlier_warnings(types)
    if dump.used and not np.nansum(types["prior_spread"]):
        text = "the ensemble has zero spread at the observations"
        warnings.append(Notice(Kind.SUSPECT_VALUES, text))
    return warnings


def _notes(case: Case, analysis: Analysis) -> list[str]:
    notes = []
    if analysis.origin is Origin.COMPUTED:
        notes.append(
            f"O-A and Desroziers' estimates are of {_analyses(case)} under these settings."
        )
    elif analysis.origin is None and case.dump.innovations is not None and case.dump.used:
        notes.append("O-A and Desroziers' estimates are left out: they need the posterior.")
    if isinstance(case.dump, MeansAndSpreads):
        notes.append("Rank histograms are left out: they need every member to be stored.")
    if analysis.is_match_skipped:
        notes.append("filter_match is left out to spare memory; dfs gives it.")
    return notes


def _expected_columns(dump: Dump, *, with_observations: bool) -> dict[str, Columns]:
    """Return, by table, the columns that a cycle with no usable observation leaves out."""
    columns = {}
    has_members = not isinstance(dump, MeansAndSpreads)
    if has_members:
        of_members = ("member", "variance_share", "omb_mean_weighted", "omb_rms_weighted")
        columns["members"] = Columns(of_members)
    if dump.innovations is None:
        return columns
    columns["summary"] = Columns(VERDICT_KEYS)
    if has_members:
        columns["rank_histogram"] = Columns(("type", "rank", "count", "share"))
    if with_observations and not dump.repeats_observations:
        columns["observations"] = Columns(("residual",))
    return columns
