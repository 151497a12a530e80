"""The search from start to end: hold what was stated, free it if that fails, and grade the fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from etmtool.arrays import Ints, seeded_sample
from etmtool.bundles import bundle
from etmtool.diagnostics.audit.causes import Cause, Fault, proved_causes
from etmtool.diagnostics.audit.fitting import (
    CHEAP,
    EITHER_OR,
    LENGTHS,
    FittedScheme,
    Fitter,
    value_of,
    with_values,
)
from etmtool.diagnostics.audit.holding import BUDGET, Outcome, fit_unstated
from etmtool.diagnostics.audit.kinds import BestKind, best_kind
from etmtool.diagnostics.audit.outliers import (
    fitted_robustly,
    fitted_to_exact_rows,
    without_outliers,
)
from etmtool.diagnostics.audit.r_factors import with_factor_on_a_type, with_factor_on_all
from etmtool.diagnostics.audit.ranges import Range, ranges_of
from etmtool.diagnostics.audit.rotation import Rotation, fit_rotation, in_order, member_order
from etmtool.diagnostics.audit.scaled import ScaledReplica, added_factor
from etmtool.diagnostics.audit.search import fit_numbers, refine, search
from etmtool.diagnostics.audit.simplest import changed_numbers, rounded, without_doubtful_numbers
from etmtool.ensemble.misfit import MOST_FROM_INTERPOLATION, Grade
from etmtool.ensemble.variants import ROTATION, VARIANTS
from etmtool.report.statistics import table_of
from etmtool.report.tables import Table
from etmtool.scheme.scheme import PERTURBED, Scheme, unrotated
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.coverage import covering
from etmtool.study.match.evidence import StoredSample, posterior_evidence
from etmtool.study.match.judging import match_of
from etmtool.study.match.outcome import Match
from etmtool.study.match.replica import SAMPLE, Replica, more_telling
from etmtool.study.options import Outputs
from etmtool.study.study import Study

# The search makes hundreds of passes over its sample, so a large dump gets a smaller one.
SEARCH_SAMPLE = 24
_SMALL_UP_TO = 5000  # values in Yb
_BUDGET_FOR_CAUSES = BUDGET / 3  # for each kind of trial of a fault
_SOME_ROWS = 0.1  # as a share of the sample
_AFTER_THE_TRANSFORM = {"rtpp", "rtps", "posterior_inflation", "relax_to", "cap_inflation"}

# Returns a small sample of the array that is being fitted, at points near each other.
Clustered = Callable[[], StoredSample | None]


@bundle
class FoundModel:
    """The model that fits the stored analysis best, and what the search learned on the way."""

    given: Scheme
    found: Comparison
    match: Match  # of the model that was found, row by row
    disagreeing: list[str]  # stated settings that the fit had to change
    candidates: list[FittedScheme]
    causes: list[Cause]
    ranges: list[Range]
    unseen: set[str]  # settings on which the evidence is silent
    by_length: Table  # for the figure
    rotation: Rotation | None = None  # fitted, where the scheme has one that was not stated
    order: Ints | None = None  # of the members in the analysis, if it is another one

    @property
    def is_faulty(self) -> bool:
        """True if a model that includes a suspected bug reproduces the filter exactly."""
        return any(cause.fit and cause.fit.is_exact for cause in self.causes)

    @property
    def fits(self) -> bool:
        """True if the scheme that was found describes the filter."""
        return self.found.grade is not Grade.NO and not self.is_faulty


def find_model(
    study: Study, given: Scheme, evidence: StoredSample, clustered: Clustered
) -> FoundModel:
    """Fit the filter's settings to `evidence`, a sample of its stored Xa, T or Ya.

    The fit starts from the `given` settings. If `evidence` is of Xa or T, any stored Ya is used
    too, to add to the fit or replace it.
    """
    model = _in_any_order(study, given, evidence, clustered)
    posterior = None if evidence.name == "Ya" else posterior_evidence(study, SAMPLE)
    if posterior is None:
        return model
    near = partial(posterior_evidence, study, SEARCH_SAMPLE, clustered=True)
    if evidence.name == "Xa":
        if model.found.grade is Grade.NO:
            return model
        ordered = posterior if model.order is None else in_order(posterior, model.order)
        of_ya = ScaledReplica(study, ordered).compare(model.found.scheme)
        if more_telling(model.found, of_ya) is of_ya:
            return _in_any_order(study, given, posterior, near)
        return _with_contradiction(model, of_ya)
    if model.found.grade is Grade.EXACT:
        return _with_relaxation(model, ScaledReplica(study, posterior))
    other = _fitted(study, given, posterior, near)
    return other if other.found.grade.rank < model.found.grade.rank else model


def _with_contradiction(model: FoundModel, of_ya: Comparison) -> FoundModel:
    """Note a Ya that misses the model of Xa by more than interpolation can explain."""
    worst = max(of_ya.misfit_of_the_mean, of_ya.misfit_of_the_perturbations)
    if of_ya.grade is Grade.NO and worst > MOST_FROM_INTERPOLATION:
        return replace(model, match=replace(model.match, contradiction=of_ya.misfit))
    return model


def _in_any_order(
    study: Study, given: Scheme, evidence: StoredSample, clustered: Clustered
) -> FoundModel:
    """Fit the members in another order if they seem to be in one, and keep that if it is exact."""
    order = member_order(evidence)
    if order is None or VARIANTS[given.variant].is_rotated:
        return _fitted(study, given, evidence, clustered)
    model = _fitted(
        study, given, in_order(evidence, order), lambda: in_order(clustered() or evidence, order)
    )
    if model.found.grade is not Grade.EXACT or model.rotation:
        return _fitted(study, given, evidence, clustered)
    scheme = model.found.scheme
    if scheme.variant == "symmetric":  # other commands can take an order only as a rotation
        scheme = replace(scheme, filter_variant=ROTATION)
    return replace(
        model,
        found=replace(model.found, scheme=scheme),
        disagreeing=_disagreeing(study, given, scheme),
        order=order,
    )


def _fitted(
    study: Study, given: Scheme, evidence: StoredSample, clustered: Clustered
) -> FoundModel:
    whole = ScaledReplica(study, evidence)
    kind = _search(whole, whole.compare(given), clustered)
    fitter, scheme = kind.outcome.fitter, kind.outcome.best.scheme
    plain = _of_its_kind(given, scheme)
    found = Fitter(whole, fitter.free, 0).compare(scheme)
    if found.grade is not Grade.EXACT and fitter.replica is not whole:
        fitter, scheme = _polished(whole, fitter, scheme, plain)
        found = Fitter(whole, fitter.free, 0).compare(scheme)
    is_sound = found.grade is Grade.EXACT or (
        found.chance is not None and found.grade is Grade.CLOSE
    )
    causes = [] if is_sound else proved_causes(fitter, found, plain, _BUDGET_FOR_CAUSES)
    if not causes and found.grade is Grade.NO and match_of(whole, found).may_be_interpolated:
        causes = [Cause(Fault.INTERPOLATION)]
        scheme = without_doubtful_numbers(fitter, scheme, plain)
        found = Fitter(whole, fitter.free, 0).compare(scheme)
    if not causes:
        found = with_factor_on_all(whole, found, given)
    scheme = found.scheme
    free = fitter.free
    if (factor := added_factor(study, scheme)) and not factor.types:
        free -= {"r_factor"}  # which inflations mimic, so the ranges are those under it
    # The ranges of a model that does not fit are not worth a search.
    ranging = Fitter(fitter.replica, free, -1 if found.grade is Grade.NO else BUDGET / 2)
    unseen = set() if kind.is_taper_on_known else {"taper_on"}
    if evidence.name == "T":
        unseen |= {"rtps", "posterior_inflation"}
    if not scheme.localize and "localize" in fitter.free and _is_at_one_place(study, evidence):
        unseen.add("localize")
    return FoundModel(
        given=given,
        found=found,
        match=match_of(whole, found),
        disagreeing=_disagreeing(study, given, scheme),
        candidates=kind.outcome.fits,
        causes=causes,
        ranges=ranges_of(ranging, scheme, plain),
        unseen=unseen - study.stated,
        by_length=_by_length(fitter, scheme) if Outputs.by(study.options).plot else {},
        rotation=_rotation_in(whole, scheme, given),
    )


def _search(whole: Replica, as_given: Comparison, clustered: Clustered) -> BestKind:
    """Find the filter model that best reproduces the stored analysis.

    LETKFs are tried first, since they are cheap and give first guesses for the other kinds.
    """
    study, evidence, given, replica = whole.study, whole.evidence, as_given.scheme, whole
    fittable = _fittable(study)
    if study.dump.used * study.dump.members > _SMALL_UP_TO:
        part = covering(evidence.types, None, SEARCH_SAMPLE, study.seed)
        part = part[seeded_sample(len(part), 4 * SEARCH_SAMPLE // 3, study.seed)]
        replica = ScaledReplica(study, evidence.take(part), whole.problem)

    def near_each_other() -> Replica:
        return ScaledReplica(study, clustered() or evidence, whole.problem)

    if given.is_serial and as_given.grade is Grade.EXACT:
        fitter = Fitter(near_each_other(), fittable - study.stated, 0)
        return BestKind(Outcome(fitter, fitter.fit(given, ()), fitter.fits))
    start = replace(given, taper_on="weights")
    letkf = with_factor_on_a_type(fit_unstated(replica, start, fittable, search), start)
    kind = best_kind(letkf, given, fittable, near_each_other)
    outcome = _with_proved_rotation(kind.outcome, whole, given, fittable)
    scheme = outcome.best.scheme
    if outcome.best.is_exact or scheme.filter_variant == PERTURBED or evidence.name == "T":
        return replace(kind, outcome=outcome)
    plain = replace(_of_its_kind(given, scheme), filter_variant=scheme.filter_variant)
    if scheme.is_serial:
        outcome = with_factor_on_a_type(outcome, plain)
    if evidence.name == "Xa" and not outcome.best.is_exact:
        outcome = fitted_robustly(outcome, plain, fittable - {"filter_variant"})
    # The whole sample may need a long pass of a serial filter.
    outcome = fitted_to_exact_rows(
        outcome, outcome.fitter.replica if scheme.is_serial else whole, plain
    )
    return replace(kind, outcome=outcome)


def _rotation_in(whole: Replica, scheme: Scheme, given: Scheme) -> Rotation | None:
    is_found = scheme.filter_variant == ROTATION != given.filter_variant
    return fit_rotation(whole, scheme) if is_found and whole.evidence.name != "T" else None


def _with_proved_rotation(
    outcome: Outcome, whole: Replica, given: Scheme, fittable: set[str]
) -> Outcome:
    """Refit without the rotation that was found, unless one rotation gives the stored members.

    The search compares only spreads under a rotation. If those are exact and no row is without it,
    the filter is some other square root, and the fit stays.
    """
    best = outcome.best
    rotation = _rotation_in(whole, best.scheme, given)
    if rotation is None or rotation.explains:
        return outcome
    start = unrotated(best.scheme)
    if best.is_exact and whole.compare(start).exact_rows.mean() < _SOME_ROWS:
        return outcome
    plain = replace(given, taper_on="weights")
    found = fit_unstated(
        outcome.fitter.replica, plain, fittable, partial(refine, start), BUDGET / 4
    )
    return replace(found, fits=outcome.fits + found.fits)


def _polished(
    whole: Replica, fitter: Fitter, scheme: Scheme, given: Scheme
) -> tuple[Fitter, Scheme]:
    """Refit `scheme`, which was found on a subsample, to the `whole` sample.

    Only numeric settings that differ from `given` are refitted. Return the new fitter and scheme,
    or `fitter` and `scheme` unchanged if the refit would be too costly.
    """
    is_costly = scheme.is_serial and whole.serial.seconds_for(scheme) > BUDGET / 50
    if is_costly or len(whole.evidence.numbers) > 2 * SAMPLE:
        return fitter, scheme
    if whole.evidence.name == "Xa" or fitter.judge(scheme).is_exact:
        whole = without_outliers(whole, scheme)
    polisher = Fitter(whole, fitter.free, 0)
    polished = polisher.fit(scheme, changed_numbers(scheme, given))
    return polisher, rounded(polisher, polished, given).scheme


def _with_relaxation(model: FoundModel, posterior: Replica) -> FoundModel:
    """Add relaxation and posterior inflation, fitted to the stored Ya, to an exact fit of T.

    `model` is the fit of T, and `posterior` compares models with Ya. The fitted settings stay as
    they are if no model fits Ya, as when the filter interpolated Ya from a coarse grid.
    """
    study, given, found = posterior.study, model.given, model.found
    outcome = fit_unstated(posterior, found.scheme, set(_AFTER_THE_TRANSFORM), fit_numbers)
    scheme = outcome.best.scheme
    if outcome.best.grade is Grade.NO:
        return model
    after = ranges_of(outcome.fitter, scheme, found.scheme)
    return replace(
        model,
        found=replace(found, scheme=scheme),
        disagreeing=_disagreeing(study, given, scheme),
        ranges=list({each.name: each for each in (*model.ranges, *after)}.values()),
        unseen=model.unseen - _AFTER_THE_TRANSFORM,
    )


def _of_its_kind(given: Scheme, found: Scheme) -> Scheme:
    """Return the `given` settings for the kind of filter `found`: LETKF, serial or stochastic."""
    if found.is_serial or PERTURBED in (found.filter_variant, given.filter_variant):
        return replace(given, taper_on=found.taper_on, filter_variant=found.filter_variant)
    return replace(given, taper_on="weights")


def _disagreeing(study: Study, given: Scheme, found: Scheme) -> list[str]:
    return [name for name in found.differences(given) if name in study.stated]


def _is_at_one_place(study: Study, evidence: StoredSample) -> bool:
    """True if the compared points and the observations all coincide, so no taper has an effect."""
    both = (study.dump.positions, evidence.positions or study.dump.positions)
    points = [each.horizontal for each in both if each.horizontal is not None]
    return bool(points) and not np.ptp(np.vstack(points), axis=0).any()


def _fittable(study: Study) -> set[str]:
    fittable = {*CHEAP, *EITHER_OR, "filter_variant"} - ({"inflation"} if study.field else set())
    fittable -= {name for name in ("rtpp", "rtps") if getattr(study.scheme, f"{name}_by_latitude")}
    if not study.scheme.localization().has_plain_tapers:  # the search knows no others
        return fittable - {"combine", "distance"}
    return fittable | (set(LENGTHS) if study.has_tapers and not study.is_global else set())


def _by_length(fitter: Fitter, scheme: Scheme) -> Table:
    """Tabulate the misfit at localization lengths around the fitted one, refitting the rest."""
    name = next((name for name in LENGTHS if getattr(scheme, name)), "localize")
    if getattr(scheme, name):
        lengths = value_of(scheme, name) * 2 ** np.array([-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 1.5])
        schemes = (with_values(scheme, {name: length}) for length in lengths)
        fits = [fitter.fit(each, CHEAP) for each in filter(fitter.can_afford, schemes)]
    else:
        fits = [
            fit for fit in fitter.fits if fit.scheme.localize and not fit.scheme.localize_vertical
        ]
        fits = [fit for fit in fits if fit.scheme.filter_variant == scheme.filter_variant]
    rows = [{"length": value_of(fit.scheme, name), "misfit": fit.misfit} for fit in fits]
    return table_of(sorted(rows, key=lambda row: row["length"]))
