"""The report of `audit`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.diagnostics.audit.causes import Fault, may_be_interpolated, mean_misfits
from etmtool.diagnostics.audit.fitting import EITHER_OR, with_values
from etmtool.diagnostics.audit.layers import levels_table, on_the_state, on_unchanged_rows
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.audit.search import ROTATION
from etmtool.diagnostics.audit.simplest import deflates
from etmtool.diagnostics.audit.tapers import as_support, standard
from etmtool.diagnostics.audit.undetermined import on_the_undetermined, settings_table, undetermined
from etmtool.diagnostics.common.account import base_report, observation_table, stated_settings
from etmtool.diagnostics.common.next_steps import after_audit, in_own_terms
from etmtool.ensemble.misfit import Grade
from etmtool.local.engine_choice import engine_of
from etmtool.report.report import Command, Listing, NextStep, Report, Scalar, Table
from etmtool.report.statistics import table_of
from etmtool.report.wording import counted_noun, in_a_row
from etmtool.scheme.scheme import PERTURBED, Scheme
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import Evidence
from etmtool.study.match.replica import doubts_on_state
from etmtool.study.options import Wanted
from etmtool.study.study import Study

_VARIANT_WORDS = {
    PERTURBED: "a stochastic filter that perturbs its observations",
    ROTATION: "a rotated or reordered square root that keeps the mean",
    "rotated": "some square root that does not keep the mean",
}
_FAULT_WORDS = {
    Fault.STALE_MEMBER: "The filter never updated {members}, which {stored} holds unchanged.",
    Fault.INTERPOLATION: (
        "If Ya is interpolated from a grid, even the true settings can miss it by so much. Then "
        "give Xa, the analysed state, and Xb."
    ),
    Fault.NEVER_UPDATED: "{type} was never updated: its members are as they were.",
    Fault.NOT_ASSIMILATED: "The filter seems not to have assimilated {type}",
    Fault.STD_FOR_VARIANCE: "The filter seems to take {type}'s standard deviation for its variance",
    Fault.VARIANCE_FOR_STD: "The filter seems to take {type}'s variance for its standard deviation",
    Fault.MEAN_UNCHANGED: "The mean was not updated, though the perturbations were.",
    Fault.MEAN_REVERSED: "The mean moved away from the observations: check the innovation's sign.",
    Fault.ONLY_MEAN_FITS: (
        "The mean fits and the perturbations do not. Look for a random rotation before RTPP, "
        "additive inflation, or perturbed observations (--filter-variant perturbed)."
    ),
    Fault.LARGER_UPDATE: (
        "The stored update is larger than these observations can make. Perhaps the dump lacks some "
        "that the filter had, the filter took smaller errors, or rows of the posterior are damaged."
    ),
}
_OTHER_CAUSES = (
    "Look for observations that the dump lacks, or that the filter rejected; several cycles "
    "in one file; or what is not fitted (--r-factor, --max-obs, --length-factor, a field of "
    "inflation, a serial filter's obs_order)."
)
_AMPLE = 1.5  # a posterior inflation that few filters exceed
_TYPE_HEADINGS = {"type": "type", "n_obs": "sampled", "grade": "grade", "misfit": "misfit"}
_TYPE_HEADINGS |= {"misfit_mean": "mean", "update_ratio": "size"}


def word(study: Study, numbers: AuditNumbers, wanted: Wanted) -> Report:
    found, evidence = numbers.found, numbers.found.evidence
    settings = numbers.given.described() | {"stored": evidence.name, "seed": study.seed}
    settings["engine"] = engine_of(study.problem)
    report = base_report("audit", study.dump, len(evidence.numbers), settings)
    report.stated = stated_settings(study)
    report.warn(*study.warnings, *doubts_on_state(study, evidence, found.scheme))
    report.setup.insert(0, f"{evidence.name} compared at {sample_words(evidence)}")
    options, worst = _options(study, found.scheme), evidence.types.names[found.worst_type]
    report.summary = {"grade": found.grade.value, "misfit": found.misfit, "worst_type": worst}
    report.summary |= _figures(found.scheme, study, numbers) | {"options": options}
    report.summary |= {"evidence": evidence.name, "undetermined": ",".join(undetermined(numbers))}
    report.summary["filter_match"] = numbers.as_given.grade.value
    report.summary["filter_misfit"] = numbers.as_given.misfit
    report.tables = {"types": _types(found), "candidates": _candidates(study, numbers)}
    report.tables["settings"] = settings_table(numbers)
    if levels := levels_table(found):
        report.tables["levels"] = levels
    if "observations" in wanted.tables:
        report.tables["observations"] = observation_table(study.dump)
    report.findings = [_verdict(study, numbers)]
    if numbers.fits and found.scheme.localize != numbers.given.localize:
        report.findings[0] += in_own_terms(report.system, found.scheme.localize)
    for name in numbers.disagreeing:
        stated, needed = numbers.given.option(name), found.scheme.option(name)
        report.findings.append(f"The stated {stated} does not fit; {needed} does.")
        warning = f"the stated {stated} does not fit the dump's {evidence.name}; {needed} does"
        report.warn(warning)
        report.restated.append(warning)
    report.findings += [*_causes(study, numbers), *on_the_state(found), *_doubts(numbers)]
    lead = "To describe it to any other command, add:"
    lead = lead if numbers.fits else "The nearest model, which is not your filter:"
    title = "Misfit by type (mean: of the mean alone; size: stored over modelled update)"
    bars = None if found.grade is Grade.EXACT else "misfit"
    by_type = Listing("types", title, _TYPE_HEADINGS, bars, 6, importance=found.misfits)
    report.panels = [Command(lead, options), by_type]
    _qualify(report, numbers)
    report.next_step = _next_step(study, numbers, options)
    report.exhibits = _exhibits(numbers) if wanted.plot else {}
    return report


def _next_step(study: Study, numbers: AuditNumbers, options: str) -> NextStep:
    found, given = numbers.found.scheme, numbers.given
    if numbers.fits:
        return after_audit(study.dump, None if found == given else options)
    if given.localize:
        return after_audit(study.dump, given.as_options())
    guess = replace(given, localize=found.localize)
    step = after_audit(study.dump, guess.as_options("localize"))
    return replace(step, purpose=f"{step.purpose} (put in your own taper)")


def sample_words(evidence: Evidence) -> str:
    size, total = len(evidence.numbers), max(evidence.population, len(evidence.numbers))
    noun = {"Xa": "state value", "T": "analysis", "Ya": "observation"}[evidence.name]
    return ("" if size == total else f"a random {size} of ") + counted_noun(total, noun)


def filter_words(scheme: Scheme, study: Study) -> tuple[str, list[str]]:
    """Return a phrase for the variant, and phrases for its inflation and relaxation."""
    inflation = (
        "no inflation" if abs(scheme.inflation - 1) < 5e-5 else f"inflation {scheme.inflation:.5g}"
    )
    parts = ["its field of inflation" if study.field else inflation]
    parts += [f"{n.upper()} {value:.4g}" for n in ("rtpp", "rtps") if (value := getattr(scheme, n))]
    if len(parts) > 1 and scheme.relax_to == "background":
        parts[-1] += " towards the background"
    if (factor := scheme.posterior_inflation) != 1:
        parts.append(f"{'capped ' if scheme.cap_inflation else ''}posterior inflation {factor:.5g}")
    name = scheme.filter_variant
    if scheme.is_serial:
        return "the serial filter that tapers increments", parts
    return _VARIANT_WORDS.get(name, f"the {name} transform"), parts


def _verdict(study: Study, numbers: AuditNumbers) -> str:
    found = numbers.found
    scheme, name, misfit = found.scheme, found.evidence.name, f"{found.misfit:.2g}"
    if np.isnan(found.misfit):
        return f"Neither the filter nor any model moves the ensemble, so {name} shows no setting."
    if not numbers.fits:
        worst = found.evidence.types.names[found.worst_type]
        which = f"{worst} fits worst, with" if len(found.misfits) > 1 else "the nearest has"
        return f"No filter that etmtool can model gives this {name}; {which} a misfit of {misfit}."
    variant, parts = filter_words(scheme, study)
    tapers = " x ".join(
        str(taper) for taper in (scheme.localize, scheme.localize_vertical) if taper
    )
    if "inflation" in undetermined(numbers) and scheme.inflation == 1:
        parts[0] = "an unknown inflation"
    if study.has_tapers and "localize" not in numbers.unseen:
        noun = "the taper" if scheme.localize else "the vertical taper"
        parts.insert(0, f"{noun} {tapers}" if tapers else "no localization")
    if found.chance is not None:
        return f"Your filter fits {variant}, with {in_a_row(parts)}."
    how = "exactly" if found.grade is Grade.EXACT else "close to"
    return f"Your filter is {how} {variant}, with {in_a_row(parts)} (misfit {misfit})."


def _causes(study: Study, numbers: AuditNumbers) -> list[str]:
    sentences, evidence = [], numbers.found.evidence
    members = in_a_row([f"member {member + 1}" for member in evidence.stale[:5]] or [""])
    for cause in numbers.causes[:3]:
        names = {"type": cause.type or "every type", "members": members, "stored": evidence.name}
        sentences.append(_FAULT_WORDS[cause.fault].format(**names))
        if cause.fit:
            sentences[-1] += f": a model that does the same has a misfit of {cause.fit.misfit:.2g}"
            sentences[-1] += f", with {_options(study, cause.fit.scheme)}."
    is_named = evidence.stale or any(cause.type or cause.fit for cause in numbers.causes)
    if numbers.found.grade is not Grade.NO or is_named:
        return sentences
    if study.is_global:
        sentences.append("The dump has no positions, so no taper could be tried.")
    # Only between levels is interpolation the likeliest cause.
    is_open = all(cause.fault is Fault.INTERPOLATION for cause in numbers.causes)
    is_open = is_open and not (numbers.causes and numbers.found.scheme.localize_vertical)
    return [*sentences, _OTHER_CAUSES] if is_open else sentences


def _doubts(numbers: AuditNumbers) -> Iterator[str]:
    """Yield a warning sentence on fitted settings that a filter is unlikely to have been given."""
    scheme, given = numbers.found.scheme, numbers.given
    if numbers.found.grade is Grade.NO or numbers.causes:
        return
    factor = scheme.posterior_inflation
    lows, highs = ({r.name: getattr(r, end) for r in numbers.ranges} for end in ("low", "high"))
    most = {name: high for name, high in highs.items() if name.endswith("inflation")}
    if deflates(with_values(scheme, most), given):
        yield (
            "That takes more spread away than a Kalman filter does. Unless you meant it, look for "
            "a fault, such as a missing square root or too little noise on the observations."
        )
    elif scheme.filter_variant == PERTURBED and lows.get("posterior_inflation", 0) > _AMPLE:
        yield "So much posterior inflation may also mean too much noise on the observations."
    elif (
        scheme.filter_variant == ROTATION != given.filter_variant
        and numbers.found.grade is Grade.CLOSE
    ):
        yield (
            "Only the mean and the spreads fit, and not the members. Unless your filter rotates "
            "them or adds noise, look for a fault in its transform."
        )
    elif scheme.inflation < min(given.inflation, 1) and factor > given.posterior_inflation:
        yield (
            f"A factor on R is likelier than these two inflations, and looks the same: try "
            f"--r-factor {factor:.4g} --inflation {scheme.inflation * factor:.4g}."
        )


def _qualify(report: Report, numbers: AuditNumbers) -> None:
    """Add caveats on what the fit cannot tell, given its quality and what the filter stored."""
    found, evidence = numbers.found, numbers.found.evidence
    report.caution(*on_unchanged_rows(evidence))
    if numbers.fits:
        report.caution(*on_the_undetermined(numbers))
    if found.grade is Grade.CLOSE and found.chance is not None:
        report.caution(
            "Its draws are unknown, so close is its best grade. Numbers are approximate."
        )
    elif found.grade is Grade.CLOSE and not numbers.causes and may_be_interpolated(found):
        report.caution(
            "The numbers are approximate. If Ya is interpolated from a grid, give Xa, the analysed "
            "state, for exact ones."
        )
    elif found.grade is Grade.CLOSE and numbers.fits:
        report.caution("A close fit gives approximate numbers.")
    if "rtps" in numbers.unseen:
        report.caution("T cannot show RTPS or posterior inflation; Xa can.")
    elif evidence.name != "T" and not evidence.has_increments:
        whole = f"whole members in {evidence.name}"
        report.caution(f"The mean is not checked: that needs innovations, and {whole}.")


def _options(study: Study, scheme: Scheme) -> str:
    """Return the filter settings in `scheme` as command-line options.

    Settings that the user or the dump stated are included even at their default values, so that the
    options override a wrong attribute in the file.
    """
    always = {name for name in study.stated if getattr(scheme, name) not in (None, ())}
    if study.has_tapers:
        always |= {"localize", *(study.stated & {"localize_vertical"})}
    return scheme.as_options(*(always - {"inflation"} if study.field else always | {"inflation"}))


def _figures(scheme: Scheme, study: Study, numbers: AuditNumbers) -> dict[str, Scalar]:
    taper = scheme.localize and standard(scheme.localize)
    vertical = scheme.localize_vertical and as_support(scheme.localize_vertical)
    figures: dict[str, Scalar] = {
        "variant": "serial" if scheme.is_serial else scheme.filter_variant,
        "taper_on": scheme.taper_on,
        "taper": taper.kind if taper else "none",
        "length": taper.length if taper else np.nan,
        "length_unit": taper.unit if taper else "",
        "vertical_taper": vertical.kind if vertical else "none",
        "vertical_length": vertical.length if vertical else np.nan,
        "vertical_unit": vertical.unit if vertical else "",
        "inflation": study.field.mean if study.field else scheme.inflation,
    }
    figures |= {n: getattr(scheme, n) for n in ("rtpp", "rtps", "posterior_inflation", *EITHER_OR)}
    return figures | dict.fromkeys(numbers.unseen & {"rtps", "posterior_inflation"}, np.nan)


def _types(found: Comparison) -> Table:
    types, modelled = found.evidence.types, found.by_type(found.modelled)
    return {
        "type": np.array(types.names, dtype=object),
        "n_obs": types.counts(),
        "grade": np.array([grade.value for grade in found.grades], dtype=object),
        "misfit": found.misfits,
        "misfit_mean": mean_misfits(found),
        "update_ratio": found.by_type(found.stored) / np.where(modelled > 0, modelled, np.nan),
    }


def _candidates(study: Study, numbers: AuditNumbers) -> Table:
    """Tabulate the filter models that were tried, best first, each with its best fit.

    Fits that differ only in the values of their numeric settings count as one model.
    """
    rows: dict[tuple[Any, ...], dict[str, Scalar]] = {}
    for fit in sorted(numbers.candidates, key=lambda fit: np.nan_to_num(fit.misfit)):
        figures = _figures(fit.scheme, study, numbers)
        words = [value for value in figures.values() if isinstance(value, str | bool)]
        row = {"grade": fit.grade.value, "misfit": fit.misfit, **figures}
        rows.setdefault((*words, *fit.scheme.differences(numbers.given)), row)
    return table_of(list(rows.values()))


def _exhibits(numbers: AuditNumbers) -> dict[str, Any]:
    """Return the plot's data: the filter's and the model's spreads and increments, to compare."""
    found, evidence = numbers.found, numbers.found.evidence
    before = evidence.before[:, :, -found.stored.shape[2] :]
    updates = (found.stored, found.modelled)
    spread = np.where(before.any(axis=2), before.std(axis=2), np.nan)
    return {
        "by_length": numbers.by_length,
        "taper": found.scheme.localize or found.scheme.localize_vertical,
        "types": np.repeat(evidence.types.texts(), before.shape[1]),
        "spreads": [((before + update).std(axis=2) / spread).ravel() for update in updates],
        "increments": [
            update.mean(axis=2).ravel() for update in updates if evidence.has_increments
        ],
        "first_member": [update[:, :, 0].ravel() for update in updates],
    }
