"""The audit's numbers in words."""

import numpy as np

from etmtool.diagnostics.audit.causes import Cause, Fault
from etmtool.diagnostics.audit.doubts import Doubt, Oddity
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.audit.tables import key_of, settings_table
from etmtool.diagnostics.common.match_words import damage, explanations, notices
from etmtool.diagnostics.common.sentences import in_own_terms
from etmtool.ensemble.misfit import Grade
from etmtool.ensemble.variants import ROTATION
from etmtool.report.wording import counted_noun, in_a_row, percent, sentence
from etmtool.scheme.scheme import PERTURBED, Scheme, unrotated

_VARIANT_WORDS = {
    PERTURBED: "a stochastic filter that perturbs its observations",
    ROTATION: "some square root that keeps the mean",
    "rotated": "some square root that does not keep the mean",
}
_FAULT_WORDS = {
    Fault.INTERPOLATION: (
        "If Ya is interpolated from a grid, even the true settings can miss it by so much. Then "
        "give Xa, the analysed state, and Xb."
    ),
    Fault.NEVER_UPDATED: "{type} was never updated: its members are as they were.",
    Fault.NOT_ASSIMILATED: "The filter did not assimilate {type}",
    Fault.STD_FOR_VARIANCE: "The filter takes {type}'s standard deviation for its variance",
    Fault.VARIANCE_FOR_STD: "The filter takes {type}'s variance for its standard deviation",
    Fault.MEAN_UNCHANGED: "The mean was not updated, though the perturbations were.",
    Fault.MEAN_REVERSED: "The filter takes the innovation with the wrong sign",
}
_ODDITY_WORDS = {
    Oddity.NO_TAPER_TRIED: "The dump has no positions, so no taper could be tried.",
    Oddity.ONLY_MEAN_FITS: "The misfit lies in the perturbations: the mean fits far better.",
    Oddity.UNEXPLAINED: (
        "The cause is unknown. If your filter has them, state what the audit does not fit: "
        "--max-obs, --length-factor, a field of inflation, or obs_order."
    ),
    Oddity.PART_FITS_WORSE: (
        "The model fits {names} far worse than the rest, whose rows have misfits near "
        "{typical:.1g}; the fit leaves such rows out."
    ),
    Oddity.VARIABLE_NOT_UPDATED: "The filter did not update {names}.",
    Oddity.DEFLATION: "That takes more spread away than a Kalman filter does.",
    Oddity.ONLY_SPREADS_FIT: (
        "Only the mean and the spreads fit: no one rotation gives the members exactly."
    ),
}
_OF_MEMBERS = {Fault.STALE_MEMBER: "stale", Fault.REPEATED_MEMBER: "repeated"}  # a notice's topic
_MOST_NAMES = 3


def verdict(numbers: AuditNumbers) -> str:
    """Say which filter the user has, or that none fits."""
    scheme, stored = numbers.scheme, numbers.stored
    own_terms = ""
    if numbers.fits and scheme.localize != numbers.given.localize:
        own_terms = in_own_terms(numbers.account.system, scheme.localize)
    if np.isnan(numbers.misfit):
        return f"Neither the filter nor any model moves the ensemble, so {stored} shows no setting."
    misfit = f"{numbers.misfit:.2g}"
    if not numbers.fits:
        has_types = len(numbers.types["type"]) > 1
        which = f"{numbers.worst_type} fits worst, with" if has_types else "the nearest has"
        return (
            f"No filter that etmtool can model gives this {stored}; {which} a misfit of {misfit}."
        )
    variant, parts = filter_words(scheme, has_field=numbers.mean_of_field is not None)
    if numbers.is_reordered or numbers.is_rotation_proved:
        variant = filter_words(unrotated(scheme), has_field=False)[0]
        parts.append("its members in another order" if numbers.is_reordered else "rotated members")
    if scheme.r_factor != numbers.given.r_factor:
        parts.append(f"R scaled by {scheme.option('r_factor')}")
    if "inflation" in numbers.undetermined and scheme.inflation == 1:
        parts[0] = "an unknown inflation"
    if numbers.has_tapers and "localize" not in numbers.unseen:
        parts.insert(0, _taper_words(scheme))
    if numbers.is_stochastic:
        return f"Your filter fits {variant}, with {in_a_row(parts)}.{own_terms}"
    how = "exactly" if numbers.grade is Grade.EXACT else "close to"
    return f"Your filter is {how} {variant}, with {in_a_row(parts)} (misfit {misfit}).{own_terms}"


def doubt(numbers: AuditNumbers, found: Doubt | Cause) -> str:
    """Say one of `numbers.doubts`."""
    if isinstance(found, Cause):
        return _cause(numbers, found)
    scheme = numbers.scheme
    if found.oddity is Oddity.STATED_SETTING_FAILS:
        (name,) = found.names
        return f"The stated {numbers.given.option(name)} does not fit; {scheme.option(name)} does."
    return _ODDITY_WORDS[found.oddity].format(
        names=in_a_row(found.names[:_MOST_NAMES] or [""]),
        typical=numbers.typical_misfit,
    )


def damaged_parts(numbers: AuditNumbers) -> list[str]:
    """Say what is broken in the stored analysis and where, unless a cause has said it."""
    found = notices(numbers.match)
    return [sentence(each) for each in found if each.topic not in _OF_MEMBERS.values()]


def caveats(numbers: AuditNumbers) -> list[str]:
    """Say what the fit cannot tell, given its quality and what the filter stored."""
    said = [sentence(each) for each in explanations(numbers.match)]
    if numbers.unchanged_share and not numbers.match.unanalysed:
        share = percent(numbers.unchanged_share)
        said.append(f"The filter left about {share} of the state as it was, and that is set aside.")
    if numbers.fits:
        said += _on_the_undetermined(numbers)
    if numbers.grade is Grade.CLOSE:
        said += _on_a_close_fit(numbers)
    if "rtps" in numbers.unseen:
        said.append("T cannot show RTPS or posterior inflation; Xa can.")
    elif numbers.stored != "T" and not numbers.is_mean_checked:
        whole = f"whole members in {numbers.stored}"
        said.append(f"The mean is not checked: that needs innovations, and {whole}.")
    return said


def sample_words(stored: str, size: int, population: int) -> str:
    """Describe a sample of `size` rows or matrices of the dataset `stored`: Xa, T or Ya."""
    noun = {"Xa": "state value", "T": "analysis", "Ya": "observation"}[stored]
    if size >= population:
        return counted_noun(size, noun)
    return f"a random {size} of {counted_noun(population, noun)}"


def filter_words(scheme: Scheme, *, has_field: bool) -> tuple[str, list[str]]:
    """Return a phrase for the variant, and phrases for its inflation and relaxation."""
    inflation = (
        "no inflation" if abs(scheme.inflation - 1) < 5e-5 else f"inflation {scheme.inflation:.5g}"
    )
    parts = ["its field of inflation" if has_field else inflation]
    parts += [f"{n.upper()} {value:.4g}" for n in ("rtpp", "rtps") if (value := getattr(scheme, n))]
    if len(parts) > 1 and scheme.relax_to == "background":
        parts[-1] += " towards the background"
    if (factor := scheme.posterior_inflation) != 1:
        parts.append(f"{'capped ' if scheme.cap_inflation else ''}posterior inflation {factor:.5g}")
    name = scheme.filter_variant
    if scheme.is_serial:
        return "the serial filter that tapers increments", parts
    return _VARIANT_WORDS.get(name, f"the {name} transform"), parts


def _taper_words(scheme: Scheme) -> str:
    tapers = [str(taper) for taper in (scheme.localize, scheme.localize_vertical) if taper]
    if not tapers:
        return "no localization"
    noun = "the taper" if scheme.localize else "the vertical taper"
    return f"{noun} {' x '.join(tapers)}"


def _cause(numbers: AuditNumbers, cause: Cause) -> str:
    if cause.fault in _OF_MEMBERS:
        return next(
            sentence(each)
            for each in damage(numbers.match)
            if each.topic == _OF_MEMBERS[cause.fault]
        )
    text = _FAULT_WORDS[cause.fault].format(type=cause.type or "every type")
    if cause.fit:
        text += f": a model that does the same has a misfit of {cause.fit.misfit:.2g}"
        text += f", with {numbers.options_for(cause.fit.scheme)}."
    return text


def _on_a_close_fit(numbers: AuditNumbers) -> list[str]:
    if numbers.is_stochastic:
        return ["Its draws are unknown, so close is its best grade. Numbers are approximate."]
    if numbers.match.may_be_interpolated and not numbers.causes:
        return [
            "The numbers are approximate. If Ya is interpolated from a grid, give Xa, the analysed "
            "state, for exact ones."
        ]
    return ["A close fit gives approximate numbers."] if numbers.fits else []


def _on_the_undetermined(numbers: AuditNumbers) -> list[str]:
    """Return sentences on the settings that the filter's stored output cannot determine."""
    table = settings_table(numbers)
    rows = zip(table["setting"], table["low"], table["high"], table["determined"], strict=True)
    parts = [
        f"{name} ({_range_words(low, high)})" for name, low, high, is_fixed in rows if not is_fixed
    ]
    parts += [key_of(name) for name in ("taper_on", "localize") if name in numbers.unseen]
    sentences = [f"The evidence does not fix {in_a_row(parts)}."] if parts else []
    if "taper_on" in numbers.unseen and not numbers.scheme.is_serial:
        sentences[0] += " If your filter is serial, add --taper-on increments."
    if numbers.scheme.rtps == 1 != numbers.given.rtps:
        sentences.append(
            "A capped posterior inflation that always meets its cap looks like RTPS 1."
        )
    return sentences


def _range_words(low: float, high: float) -> str:
    first, last = (f"{float(f'{end:.3g}'):g}" for end in (low, high))
    if np.isinf(high):
        return f"from {first}" if low else "any"
    return f"{first} to {last}" if low else f"up to {last}"
