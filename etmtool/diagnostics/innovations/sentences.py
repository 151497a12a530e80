"""The verdict on spread and R in words, and the advice that follows from it."""

from collections.abc import Sequence

from etmtool.diagnostics.common.sentences import THEN_COMPARE
from etmtool.diagnostics.innovations.numbers import InnovationNumbers
from etmtool.diagnostics.innovations.tuning import Tuning
from etmtool.diagnostics.innovations.verdict import TypeFit, worst_of
from etmtool.ensemble.consistency import SpreadFit
from etmtool.report.wording import counted_noun, number, sentence, with_error
from etmtool.study.divergence import breakdown_in_words

_ENOUGH_FOR_ESTIMATES = 200


def breakdown_finding(numbers: InnovationNumbers) -> str:
    """Say that the ensemble has collapsed or diverged; return "" if it has not."""
    if numbers.collapsed_cycles and not numbers.totals.is_collapsed:
        (first, totals), *others = numbers.collapsed_cycles.items()
        where = f"{first} and {len(others):,} more" if others else first
        return sentence(f"in {where}, {breakdown_in_words(totals)}")
    return sentence(breakdown_in_words(numbers.totals)) if numbers.totals.is_broken else ""


def fit_finding(fits: Sequence[TypeFit]) -> str:
    """Say whether spread and R fit, by the type that fits worst."""
    worst = worst_of(fits)
    if not worst.fit:
        return "No observation has a spread or an innovation, so there is nothing to judge."
    is_only = sum(each.fit is not None for each in fits) == 1
    ratio = with_error(worst.consistency, worst.stderr)
    size = f"{'the' if is_only else 'its'} innovations are {ratio} times what they predict"
    if worst.is_misfit:
        named = "" if is_only else f" for {worst.name}"
        finding = f"Spread and R are {worst.fit}{named}: {size}."
        if others := [each.name for each in fits if each.is_misfit and each is not worst]:
            more = others[0] if len(others) == 1 else f"{len(others)} more types"
            finding += f" Nor do they fit {more}."
        return finding
    if worst.fit is SpreadFit.GOOD:
        furthest = ": " if is_only else f" every type. The furthest off is {worst.name}: "
        return f"Spread and R fit{furthest}{size}."
    furthest = ":" if is_only else f". The furthest off is {worst.name}:"
    return (
        f"No misfit of spread and R shows{furthest} {size}, which may be chance with "
        f"{counted_noun(worst.n_obs, 'observation')}. To know more, --pool several cycles."
    )


def remedies(misfit: TypeFit, tuning: Tuning | None) -> str:
    """Say what to try against a type's misfit; return "" if nothing can be said.

    The inflation is left to the `tuning` of a run, if that has statistics of its own.
    """
    sentences = []
    if misfit.is_biased:
        sentences.append("Mend its bias first, as that distorts what follows.")
    could_inflation_help = misfit.inflation > 0 or misfit.fit is SpreadFit.TOO_LARGE
    if misfit.is_r_too_large:
        sentences.append("Try a smaller R: the R in use alone exceeds the innovations.")
    elif could_inflation_help and not (tuning and tuning.evidence):
        more = "more" if misfit.fit is SpreadFit.TOO_SMALL else "less"
        sentences.append(f"If R is right, try a few per cent {more} inflation, {THEN_COMPARE}.")
    return " ".join(sentences)


def r_factor_finding(fit: TypeFit) -> str:
    """Give Desroziers' factor on the R of a type that misfits; return "" if there is none."""
    is_known = fit.r_factor > 0 and fit.n_oma >= min(fit.n_obs / 2, _ENOUGH_FOR_ESTIMATES)
    if fit.is_misfit and is_known:
        return f"Desroziers' method puts the factor on R at {number(fit.r_factor)}."
    return ""
