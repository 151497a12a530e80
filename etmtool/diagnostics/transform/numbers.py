"""The numbers of `transform`: each variant's figures and verdict, and the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from etmtool.arrays import Floats
from etmtool.diagnostics.common.account import Account, study_account
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.modulation import with_modulation
from etmtool.diagnostics.transform.getkf import apply_gain_form
from etmtool.diagnostics.transform.matrices import apply_variants
from etmtool.diagnostics.transform.rounding import Rounding
from etmtool.diagnostics.transform.selection import Selected, select
from etmtool.diagnostics.transform.state_update import AnalysedVariable
from etmtool.diagnostics.transform.stored import Stored
from etmtool.diagnostics.transform.verdicts import Judged, judge, of_variant, without_verdict
from etmtool.ensemble.serial import Order
from etmtool.ensemble.span import SpanSums
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.local.engine_choice import with_kernels
from etmtool.study.study import Study


@dataclass(frozen=True)
class TransformNumbers:
    account: Account
    analyses: Analyses  # of the first variant; the table has any other's as `<variant>.<key>`
    state: Sequence[AnalysedVariable]
    variants: Sequence[Judged] = ()  # none if the filter has no k × k transform
    matrices: Mapping[str, Floats] = field(default_factory=dict)  # T of each, if it is kept
    rounding: Rounding | None = None  # None if it leaves every variant within tolerance
    stored: Stored | None = None
    stands_in: bool = False  # whether the symmetric T stands in for a stored one known only by Ya
    filter_variant: str | None = None  # the filter's own, if its T is none of those described
    plot_data: Mapping[str, Any] = field(default_factory=dict)

    @property
    def failed_stored(self) -> Judged | None:
        """The stored T, if it fits a valid variant on a sample but fails the check of every T."""
        if not (self.stored and self.stored.is_valid):
            return None
        failed = (each for each in self.variants if not each.figures["valid"])
        return next((each for each in failed if each.name == "stored"), None)

    @property
    def is_fit_refuted(self) -> bool:
        """True if the stored T fails under the very settings that fit it, to fewer digits."""
        return bool(self.stored and self.failed_stored and not self.stored.changed)


def measure(
    study: Study,
    names: Sequence[str],
    *,
    shift: float | None,
    order: Order,
    span: SpanSums | None,
    may_leave_out: bool,
    save_matrices: bool,
) -> TransformNumbers:
    """Make, judge and apply the transforms of the variants `names`.

    `span` serves "rank-corrected" in place of this dump's own. With `may_leave_out`, a variant
    that the dump cannot support gives a warning and not an error.
    """
    if not study.filter.has_transform:
        return _without_a_transform(study, names[0])
    study = replace(study, problem=with_kernels(study.problem, "judging"))
    scheme = study.scheme
    choices = Choices(study.seed, shift, order)
    choices = replace(choices, inflation=scheme.inflation, relaxation=scheme.relaxation)
    span_in_force = scheme.span_fraction or span
    selection = select(study, names, choices, span_in_force, may_leave_out=may_leave_out)
    made = apply_variants(study, selection, save_matrices=save_matrices)
    metrics, tolerances = made.result.analyses, selection.tolerances
    first = next(iter(tolerances))
    shared = {key: values for key, values in metrics.items() if "." not in key}
    others = {key: values for key, values in metrics.items() if not key.startswith(f"{first}.")}
    of_first = replace(made.result, analyses=shared | of_variant(metrics, first))
    analyses = analyses_of(study, of_first)
    summary = {**analyses.summary, "variant": first}
    variants = [judge(name, metrics, tolerance, summary) for name, tolerance in tolerances.items()]
    if not study.filter.is_spectrum_own:
        variants = list(map(without_verdict, variants))
    is_described = VARIANTS[scheme.variant].is_symmetric or scheme.variant in tolerances
    warnings = [*selection.warnings, *made.warnings]
    return TransformNumbers(
        account=study_account(study, of_first, warnings, **_settings(selection)),
        analyses=replace(analyses, table=analyses.table | others),
        state=made.state,
        variants=variants,
        matrices=made.matrices,
        rounding=made.rounding,
        stored=selection.audit and replace(selection.audit, matrices=None),
        stands_in=selection.stands_in,
        filter_variant=None if is_described else scheme.variant,
        plot_data=made.plot_data,
    )


def _without_a_transform(study: Study, variant: str) -> TransformNumbers:
    assert study.modulated
    made = apply_gain_form(study, variant)
    account = study_account(study, made.result, made.warnings, variant=variant)
    analyses = analyses_of(study, made.result)
    account = with_modulation(account, study.modulated)
    own = "denkf" if study.scheme.variant == "denkf" else "gain"
    other = None if own == variant else own
    return TransformNumbers(account, analyses, made.state, filter_variant=other)


def _settings(selection: Selected) -> dict[str, Any]:
    choices = selection.choices
    settings: dict[str, Any] = {"variant": ",".join(selection.tolerances), "seed": choices.seed}
    settings |= {"order": choices.order, "shift": choices.shift}
    if "rank-corrected" in selection.tolerances:
        settings["span_fraction"] = choices.span_fraction
    return settings
