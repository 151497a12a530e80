"""`etmtool audit`: what did my filter do?"""

from dataclasses import replace
from functools import partial
from typing import Unpack

from etmtool.diagnostics.audit.findings import word
from etmtool.diagnostics.audit.fitting import LENGTHS
from etmtool.diagnostics.audit.numbers import SAMPLE, SEARCH_SAMPLE, AuditNumbers, compute
from etmtool.dumps.assembly.sources import Source
from etmtool.errors import InputError
from etmtool.report.report import Report
from etmtool.study.centres import At
from etmtool.study.match.replica import evidence_of
from etmtool.study.match.state_evidence import why_no_state
from etmtool.study.match.stored_transforms import transform_count
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_ANALYSES_IN_A_SEARCH = 3000
_PASSES_IN_A_SEARCH = 10  # of a serial filter, as though each took all the observations


def audit(source: Source, **options: Unpack[ModulatedOptions]) -> Report:
    """Find the variant, the tapers, the inflation and the relaxation behind a filter's output.

    The fit is to a seeded sample of the dump's `Xa`, `T` or `Ya`, the first of them that serves.
    Settings that the options or the dump state are held fixed, unless they fail to fit. The models
    are the LETKF of Hunt, Kostelich and Szunyogh in several variants, the serial filter of Anderson
    (2003) and Whitaker and Hamill (2002), and the stochastic filter of Burgers et al. (1998).

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. For m observations, k members and n state rows,
        it needs `Yb` (m, k), `R`, and one of: `Xa` with `Xb`, both (n, k); `T` (k, k) or
        (analyses, k, k); `Ya` (m, k). Tapers are tried only if it has positions, and the mean is
        checked only if it has `y` or `d` (m,).
    **options
        The shared options of `help(etmtool)`, with those of modulation. `sample` is about how many
        rows are compared (100 by default).

    Returns
    -------
    Report
        In the summary, `grade` is "exact", "close" or "no", and `misfit` is the relative error of
        the modelled update for the worst type. `variant`, `taper`, `length`, `inflation`, `rtpp`,
        `rtps` and `posterior_inflation` are the settings found, `options` gives them as for the
        command line, and `undetermined` names those that the dump does not fix. The tables are
        `settings` (each number with its range), `types` and `candidates` (the models tried).

    Examples
    --------
    A variance of 4 with R = 9 is inflated to 16, and analysed to 16 × 9 / (16 + 9) = 2.4². The
    second observation is there to tell inflation from relaxation.

    >>> yb, ya = [[-2.0, 0, 2], [1, -2, 1]], [[-2.4, 0, 2.4], [1, -2, 1]]
    >>> summary = audit({"Yb": yb, "R": [9, 4], "Ya": ya}).summary
    >>> summary["grade"], summary["inflation"]
    ('exact', 4.0)
    """
    modulation = take_modulation(options)
    with open_dump(source, options) as opened:
        case = opened.case(modulation=modulation, any_taper=True)
        return audit_of(study_of(case, At.OBS, passes=0, sampled=False, matched=False))[0]


def audit_of(study: Study) -> tuple[Report, AuditNumbers]:
    """Find the settings that reproduce the filter's stored analysis.

    Return the report, and the fit results from which it was written. For localization to be fitted,
    the study's dump must have been opened with `any_taper=True`.
    """
    declared, options, wanted = study.declared.scheme, study.options, Wanted.by(study.options)
    analyses = _ANALYSES_IN_A_SEARCH + _PASSES_IN_A_SEARCH * study.dump.used
    study = study.on_best_path(analyses, is_taper_known=declared.is_local)
    given = replace(study.scheme, **{name: getattr(declared, name) for name in LENGTHS})
    at_centres = study.at is not At.OBS or options.get("at") == "obs"
    evidence = evidence_of(study, options.get("sample") or SAMPLE, at_centres=at_centres)
    if evidence is None:
        raise InputError(_why_no_evidence(study))
    clustered = partial(evidence_of, study, SEARCH_SAMPLE, at_centres=at_centres, clustered=True)
    numbers = compute(study, given, evidence, clustered)
    return word(study, numbers, wanted), numbers


def _why_no_evidence(study: Study) -> str:
    dump = study.dump
    if reasons := [dump.file.set_aside[n] for n in ("Xa", "Ya", "T") if n in dump.file.set_aside]:
        return reasons[0]
    if not (dump.has("Xa", "Ya") or transform_count(dump)):
        return (
            "the audit needs the dataset Ya (the filter's posterior at the observations), "
            "Xa (its analysed state) or T"
        )
    if not dump.used:
        return "no observation is usable, so there is nothing to audit; etmtool inspect says why"
    if dump.is_subset:
        return "the dump's Xa, Ya and T do not fit a subset of the observations or members"
    if not dump.has("Ya") and dump.has("Xa"):
        return f"Xa cannot be audited: {why_no_state(study)}"
    return "Ya is missing at every observation that is used, so there is nothing to audit"
