"""The numbers of `transform`: each variant's figures and verdict, and the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from math import nan
from typing import Any

from etmtool.arrays import Floats
from etmtool.bundles import bundle
from etmtool.diagnostics.common.account import Account, study_account
from etmtool.diagnostics.common.analyses import Analyses, analyses_of
from etmtool.diagnostics.common.modulation import with_modulation
from etmtool.diagnostics.transform.getkf import apply_gain_form
from etmtool.diagnostics.transform.matrices import apply_variants
from etmtool.diagnostics.transform.rounding import Rounding
from etmtool.diagnostics.transform.sampling import MemberSample
from etmtool.diagnostics.transform.selection import Selected, select
from etmtool.diagnostics.transform.state_update import AnalysedVariable
from etmtool.diagnostics.transform.stored import NUMBERS, Stored
from etmtool.diagnostics.transform.verdicts import (
    Judged,
    Standing,
    judge,
    of_variant,
    without_verdict,
)
from etmtool.ensemble.serial import Order
from etmtool.ensemble.span import SpanSums
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.local.engine_choice import with_kernels
from etmtool.report.tables import Scalar, Summary
from etmtool.study.study import Study

OF_EACH_VARIANT = ("distance_identity", "dpp_ratio")
_OF_THE_GAIN_FORM = ("n_obs", "rank", "dfs", "dfs_unmodulated", "dfs_cap")


@bundle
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
    sample: MemberSample | None = None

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

    @property
    def by_variant(self) -> dict[str, dict[str, Scalar]]:
        """Each variant's own part of the summary, as it would be with that variant alone."""
        if not self.variants:
            name, medians = self.account.settings["variant"], self.analyses.summary
            return {name: {"variant": name} | {key: medians[key] for key in _OF_THE_GAIN_FORM}}
        found = {each.name: dict(each.figures) for each in self.variants if not self.stands_in}
        if self.stored:  # where there is only Ya, the fit alone can judge it
            found.setdefault("stored", {"valid": self.stored.is_valid})
        return found

    @property
    def verdicts(self) -> Summary:
        """The `variant` that the summary is of and, if there is a T, `valid` and `all_valid`."""
        if not self.variants:
            return {"variant": self.account.settings["variant"]}
        first, validities = self.variants[0], [each["valid"] for each in self.by_variant.values()]
        all_valid = nan if first.standing is Standing.UNDEFINED else all(validities)
        return {"variant": first.name, "valid": validities[0], "all_valid": all_valid}

    @property
    def fits(self) -> list[dict[str, Scalar]]:
        """How well each variant reproduces what the filter stored, the nearest first."""
        assert self.stored
        return [
            {
                "variant": fit.scheme.filter_variant,
                **{name: getattr(fit.scheme, name) for name in NUMBERS},
                "misfit": fit.misfit,
                "grade": fit.grade.value,
                "holds_inflation": fit.holds_inflation,
                "consistent": consistent and not self.is_fit_refuted,
            }
            for fit, consistent in zip(self.stored.fits, self.stored.consistent, strict=True)
        ]

    @property
    def best_fit(self) -> Summary:
        assert self.stored
        keys = ("variant", "inflation", "misfit", "consistent", "grade")
        best = {f"audit_{key}": self.fits[0][key] for key in keys}
        directions = self.stored.directions
        return best if directions is None else best | {"audit_directions": directions}

    def without_long_tables(self) -> "TransformNumbers":
        analyses = self.analyses.without_long_tables()
        return replace(self, analyses=analyses, state=(), matrices={}, plot_data={})


def measure(
    study: Study,
    names: Sequence[str],
    *,
    shift: float | None,
    order: Order,
    span: SpanSums | None,
    may_leave_out: bool,
    save_matrices: bool,
    counts_all: bool = False,
) -> TransformNumbers:
    """Make, judge and apply the transforms of the variants `names`.

    `span` serves "rank-corrected" in place of this dump's own. With `may_leave_out`, a variant
    that the dump cannot support gives a warning and not an error. With `counts_all`, the table of
    analyses has `effective_members` even where a sample gives its summary.
    """
    if not study.filter.has_transform:
        return _without_a_transform(study, names[0])
    study = replace(study, problem=with_kernels(study.problem, "judging"))
    scheme = study.scheme
    choices = Choices(study.seed, shift, order)
    choices = replace(choices, inflation=scheme.inflation, relaxation=scheme.relaxation)
    span_in_force = scheme.span_fraction or span
    selection = select(study, names, choices, span_in_force, may_leave_out=may_leave_out)
    made = apply_variants(study, selection, save_matrices=save_matrices, counts_all=counts_all)
    metrics, tolerances = made.result.analyses, selection.tolerances
    first = next(iter(tolerances))
    shared = {key: values for key, values in metrics.items() if "." not in key}
    others = {key: values for key, values in metrics.items() if not key.startswith(f"{first}.")}
    of_first = replace(made.result, analyses=shared | of_variant(metrics, first))
    analyses = analyses_of(study, of_first)
    analyses = replace(analyses, table=analyses.table | others)
    if made.sample:
        analyses = _by_sample(analyses, made.sample, first, counts_all=counts_all)
    summary = {**analyses.summary, "variant": first}
    if made.sample:
        summary |= {key: each["median"] for key, each in made.sample.distributions.items()}
    variants = [judge(name, metrics, tolerance, summary) for name, tolerance in tolerances.items()]
    if not study.filter.is_spectrum_own:
        variants = list(map(without_verdict, variants))
    is_described = VARIANTS[scheme.variant].is_symmetric or scheme.variant in tolerances
    warnings = [*selection.warnings, *made.warnings]
    return TransformNumbers(
        account=study_account(study, of_first, warnings, **_settings(selection)),
        analyses=analyses,
        state=made.state,
        variants=variants,
        matrices=made.matrices,
        rounding=made.rounding,
        stored=selection.audit and replace(selection.audit, matrices=None),
        stands_in=selection.stands_in,
        filter_variant=None if is_described else scheme.variant,
        plot_data=made.plot_data,
        sample=made.sample,
    )


def _by_sample(
    analyses: Analyses, sample: MemberSample, first: str, *, counts_all: bool
) -> Analyses:
    """Take the statistics of the counts of members from the sample, and drop partial columns."""
    spreads = {key.removeprefix(f"{first}."): each for key, each in sample.distributions.items()}
    table = {key: v for key, v in analyses.table.items() if counts_all or key not in spreads}
    spreads = {key: each for key, each in spreads.items() if key in analyses.distribution}
    summary = {**analyses.summary} | {key: each["median"] for key, each in spreads.items()}
    if sample.size < int(analyses.summary["analyses_with_obs"]):
        summary["effective_members_sampled"] = sample.size
    return replace(
        analyses, summary=summary, distribution={**analyses.distribution, **spreads}, table=table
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
