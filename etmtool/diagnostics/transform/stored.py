"""`--variant stored`: which variant, under the given tapers, made the filter's T or Ya."""

from dataclasses import dataclass, replace
from typing import Any

from etmtool.arrays import Floats
from etmtool.diagnostics.audit.findings import filter_words, sample_words
from etmtool.diagnostics.audit.fitting import Fit
from etmtool.diagnostics.audit.holding import fit_unstated
from etmtool.diagnostics.audit.numbers import SAMPLE
from etmtool.diagnostics.audit.search import ROTATION, beats_by_rotation, fit_numbers
from etmtool.diagnostics.audit.simplest import AS_GOOD_WITHIN, complexity, deflates
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.errors import InputError
from etmtool.local.stacks import global_stack
from etmtool.report.report import Listing, Report
from etmtool.report.statistics import table_of
from etmtool.report.wording import counted_noun, in_a_row, number
from etmtool.study.match.evidence import Evidence, posterior_evidence, transform_evidence
from etmtool.study.match.replica import Replica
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
_NO_LIKENESS = 0.7
_NUMBERS = ("inflation", "rtpp", "rtps", "posterior_inflation")
_HEADINGS = {
    key: key.removesuffix("_inflation") for key in ("variant", *_NUMBERS, "misfit", "consistent")
}


@dataclass(frozen=True)
class Stored:
    evidence: Evidence
    fits: list[Fit]  # the nearest variant first
    consistent: list[bool]
    matrices: Floats | None = None  # T of the study's analyses, if that is what was stored
    tolerance: float = VALID_BELOW  # the errors under which T is valid
    directions: int | None = None  # the number in which Ya can tell variants apart
    warnings: tuple[str, ...] = ()

    @property
    def is_valid(self) -> bool:
        """True if the filter's stored output matches a square-root variant that keeps the mean."""
        variant = VARIANTS[self.fits[0].scheme.filter_variant]
        return self.consistent[0] and variant.is_root and variant.keeps_mean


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
    if not study.is_sample and not is_at(dump, study.centres.positions):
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
        evidence = transform_evidence(study, SAMPLE, at_centres=True, transposed=transposed)
        if evidence is None or not evidence.after.any():
            raise InputError("T leaves no spread, so there is nothing to audit")
        found = _rank(study, evidence, choices)
        return replace(found, matrices=matrices.mT if transposed else matrices, tolerance=tolerance)

    plain = ranked(transposed=False)
    if plain.consistent[0] or not (turned := ranked(transposed=True)).is_valid:
        return plain
    if dump.background.has_members_first:
        warning = "T is taken transposed: that is a square root, and Yb has members first too"
        return replace(turned, warnings=(warning,))
    return replace(plain, warnings=("the transpose of T is a square root; T must act as Xa = X T",))


def _rank(study: Study, evidence: Evidence, choices: Choices) -> Stored:
    # The observations are tried in the file's order unless an order is computed.
    replica = Replica(study, evidence, order="file" if choices.order == "random" else choices.order)
    given = replace(study.scheme, span_fraction=choices.span_fraction)
    fittable = {*_NUMBERS, "relax_to", "cap_inflation"} - ({"inflation"} if study.field else set())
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

    def is_consistent(fit: Fit) -> bool:
        if fit.grade is not Grade.CLOSE or not may_be_close or deflates(fit.scheme, given):
            return fit.is_exact
        is_earned = fit in plain or nearest.grade is Grade.CLOSE or beats_by_rotation(fit, nearest)
        return is_earned and fit.misfit <= AS_GOOD_WITHIN * nearest.misfit

    def place(fit: Fit) -> tuple[bool, bool, float]:
        merit = complexity(fit.scheme, given) if is_consistent(fit) else fit.misfit
        return not is_consistent(fit), fit not in plain, merit

    fits.sort(key=place)
    return Stored(evidence, fits, list(map(is_consistent, fits)))


def word_stored(report: Report, study: Study, stored: Stored) -> None:
    """Add to the report how well each transform variant reproduces what the filter stored.

    The report is on the filter's own T if it stored one, and otherwise on the symmetric T.
    """
    best, evidence = stored.fits[0], stored.evidence
    changed = [
        name for name in best.scheme.differences(study.scheme) if name in (*_NUMBERS, "relax_to")
    ]
    errors = (
        _errors_of_matrices(report) if stored.is_valid and stored.matrices is not None else None
    )
    # The fit saw a sample, and to fewer digits than the check of every T.
    is_refuted = bool(errors and not changed)
    rows: list[dict[str, Any]] = [
        {"variant": fit.scheme.filter_variant}
        | {name: getattr(fit.scheme, name) for name in _NUMBERS}
        | {"misfit": fit.misfit, "grade": fit.grade.value, "holds_inflation": fit.holds_inflation}
        | {"consistent": consistent and not is_refuted}
        for fit, consistent in zip(stored.fits, stored.consistent, strict=True)
    ]
    report.tables["audit"] = table_of(rows)
    shown = ("variant", "inflation", "misfit", "consistent", "grade")
    report.summary |= {f"audit_{key}": rows[0][key] for key in shown}
    variant, parts = filter_words(best.scheme, study)
    model, name, misfit = in_a_row([variant, *parts]), evidence.name, number(best.misfit)
    finding = f"The filter's {name} is consistent with {model}"
    if is_refuted:
        finding = f"The filter's T is near {model}, but too far for its precision: {errors}."
    elif errors:
        finding += f". Add {' '.join(map(best.scheme.option, changed))} to judge it as a root."
    elif stored.consistent[0]:
        finding += (
            "." if best.is_exact else f", to a misfit of {misfit}, which interpolation may explain."
        )
        if changed:
            finding += (
                f" That is a fit: add {' '.join(map(best.scheme.option, changed))} to use it."
            )
    else:
        finding = f"No variant reproduces the filter's {name} under these settings"
        is_alike = best.misfit < _NO_LIKENESS
        finding += f"; the nearest is {model}, with a misfit of {misfit}." if is_alike else "."
        report.notes.append("etmtool audit fits the taper too, and looks for the cause.")
    if errors and len(report.by_variant) == 1:  # its own finding says no root, without the reason
        report.findings = []
    if stored.directions is not None:
        report.summary["audit_directions"] = stored.directions
        finding += f" Yb can tell variants apart on {stored.directions} of "
        finding += f"{report.members - 1} directions."
    report.findings.insert(0, finding)
    report.panels.insert(
        0, Listing("audit", f"Fit to {name}, over {sample_words(evidence)}", _HEADINGS)
    )


def _errors_of_matrices(report: Report) -> str | None:
    """Return a phrase on how the stored T fails to be valid, or None if it is valid."""
    table = report.tables["variants"]
    row = list(table["variant"]).index("stored")
    key = "mean_error" if table["is_root"][row] else "sqrt_error"
    return None if table["valid"][row] else f"{key} reaches {number(float(table[key][row]))}"
