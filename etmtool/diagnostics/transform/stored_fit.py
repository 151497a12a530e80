"""`--variant stored`: which variant, under the given tapers, made the filter's T or Ya."""

from dataclasses import replace

from etmtool.diagnostics.audit.fitting import FittedScheme
from etmtool.diagnostics.audit.holding import fit_unstated
from etmtool.diagnostics.audit.search import beats_by_rotation, fit_numbers
from etmtool.diagnostics.audit.simplest import AS_GOOD_WITHIN, complexity, deflates
from etmtool.diagnostics.transform.stored import NUMBERS, Stored
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.ensemble.variants import ROTATION, VARIANTS, Choices
from etmtool.errors import InputError
from etmtool.local.stacks import global_stack
from etmtool.notices import Kind, Notice
from etmtool.report.wording import counted_noun
from etmtool.study.match.evidence import StoredSample, posterior_evidence, transform_evidence
from etmtool.study.match.replica import SAMPLE, Replica
from etmtool.study.match.stored_transforms import is_at, read_transforms, transform_count
from etmtool.study.study import Study

# The other routes give the symmetric transform again. Among equal fits the earlier one wins.
_CANDIDATES = (
    "symmetric",
    "serial",
    "one-sided",
    "diagonal",
    "denkf",
    "rank-corrected",
    ROTATION,
    "rotated",
)
_SINGLE_PRECISION_TOLERANCE = 1e-4


def fit_stored(study: Study, choices: Choices, *, by_posterior: bool) -> Stored:
    dump = study.dump
    if dump.is_subset:
        raise InputError("the dump's T and Ya do not fit a subset of observations or members")
    if dump.has("T"):
        return _fit_matrices(study, choices)
    if dump.posterior is None:
        raise InputError(next(iter(dump.file.set_aside.values()), "it needs the dataset T or Ya"))
    if not by_posterior:
        raise InputError("the dump has no T; --variant stored audits its Ya instead")
    evidence = posterior_evidence(study, SAMPLE) if dump.used else None
    if evidence is None or not evidence.after.any():
        raise InputError(
            "Ya is missing or has no spread at every observation, so there is nothing to audit"
        )
    directions = int(Spectrum(global_stack(study.problem.observations)).rank[0])
    return replace(_rank(study, evidence, choices), directions=directions)


def _fit_matrices(study: Study, choices: Choices) -> Stored:
    """Rank the transform variants by how well they reproduce the T that the filter stored.

    If only the transpose of T is a valid square root, a warning says so, and the transpose is used
    if the file also has Yb with members first. Raise InputError if T is not stored at the study's
    analyses.
    """
    dump, field = study.dump, study.dump.file.fields["T"]
    if not study.is_sample and not is_at(dump, study.analysis_points.positions):
        raise InputError(
            "T is stored at other points than those of these analyses; etmtool audit judges "
            "it there"
        )
    if transform_count(dump) != study.population:
        raise InputError(
            f"T has shape {field.shape}, but these settings make "
            f"{counted_noun(study.population, 'analysis')} of {dump.members} members; use the "
            "filter's own --localize and --at"
        )
    matrices = read_transforms(dump, study.numbers)
    tolerance = _SINGLE_PRECISION_TOLERANCE if field.is_single else VALID_BELOW

    def ranked(*, transposed: bool) -> Stored:
        evidence = transform_evidence(study, SAMPLE, at_analysis_points=True, transposed=transposed)
        if evidence is None or not evidence.after.any():
            raise InputError("T leaves no spread, so there is nothing to audit")
        found = _rank(study, evidence, choices)
        return replace(found, matrices=matrices.mT if transposed else matrices, tolerance=tolerance)

    plain = ranked(transposed=False)
    if plain.consistent[0] or not (turned := ranked(transposed=True)).is_valid:
        return plain
    if dump.background.has_members_first:
        text = "T is taken transposed: that is a square root, and Yb has members first too"
        return replace(turned, warnings=(Notice(Kind.GUESSED, text),))
    text = "the transpose of T is a square root; T must act as Xa = X T"
    return replace(plain, warnings=(Notice(Kind.SUSPECT_VALUES, text),))


def _rank(study: Study, evidence: StoredSample, choices: Choices) -> Stored:
    # The observations are tried in the file's order unless an order is computed.
    replica = Replica(study, evidence, order="file" if choices.order == "random" else choices.order)
    given = replace(study.scheme, span_fraction=choices.span_fraction)
    fittable = {*NUMBERS, "relax_to", "cap_inflation"} - ({"inflation"} if study.field else set())
    untestable = {
        "serial": not replica.can_run_serially(given),
        "one-sided": not replica.can_run_serially(given),
        "rank-corrected": choices.span_fraction == 1,
        "rotated": evidence.name == "Ya",  # its bias cannot be told from a wrong mean
    }
    schemes = [replace(given, filter_variant=n) for n in _CANDIDATES if not untestable.get(n)]
    fits = [fit_unstated(replica, scheme, fittable, fit_numbers).best for scheme in schemes]
    plain = [fit for fit in fits if not VARIANTS[fit.scheme.filter_variant].is_rotated]
    nearest = min(plain, key=lambda fit: (fit.grade.rank, fit.misfit))
    # Only interpolation between local analyses excuses a fit that is merely close.
    may_be_close = evidence.name == "Ya" and given.is_local and not any(f.is_exact for f in fits)

    def is_consistent(fit: FittedScheme) -> bool:
        if fit.grade is not Grade.CLOSE or not may_be_close or deflates(fit.scheme, given):
            return fit.is_exact
        is_earned = fit in plain or nearest.grade is Grade.CLOSE or beats_by_rotation(fit, nearest)
        return is_earned and fit.misfit <= AS_GOOD_WITHIN * nearest.misfit

    def place(fit: FittedScheme) -> tuple[bool, bool, float]:
        merit = complexity(fit.scheme, given) if is_consistent(fit) else fit.misfit
        return not is_consistent(fit), fit not in plain, merit

    fits.sort(key=place)
    consistent = list(map(is_consistent, fits))
    sample = len(evidence.numbers)
    return Stored(evidence.name, sample, evidence.population, study.scheme, fits, consistent)
