"""What the variants' figures mean, in words."""

from collections.abc import Sequence

import numpy as np

from etmtool.diagnostics.common.sentences import in_analyses, scales_of
from etmtool.diagnostics.transform.numbers import TransformNumbers
from etmtool.diagnostics.transform.pooling import PooledVariant, TransformRun
from etmtool.diagnostics.transform.rounding import Rounding
from etmtool.diagnostics.transform.stored import Stored
from etmtool.diagnostics.transform.verdicts import Judged, Standing
from etmtool.ensemble.predominance import PREDOMINANT_FROM
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.notices import Kind, Notice
from etmtool.report.wording import counted_noun, in_a_row, number

_NO_LIKENESS = 0.7  # a misfit
_SERIAL = "This is the serial filter's own T, which keeps the mean but need not be symmetric."
_VALID = "a square root that keeps the mean"


def on_the_variants(numbers: TransformNumbers) -> list[str]:
    """Say which variants are valid; and what the only one does, or what several have in common."""
    intact = [each for each in numbers.variants if each.standing is not Standing.DESTROYED]
    destroyed = [each for each in numbers.variants if each.standing is Standing.DESTROYED]
    said = []
    if destroyed:
        names = [f"{each.name}{_in_how_many(numbers, each.failures)}" for each in destroyed]
        said.append(f"Rounding has destroyed the T of {in_a_row(names)}.")
    if len(intact) > 1:
        said.append(_on_several(intact, "other variants" if destroyed else "variants"))
    elif intact:
        said.append(_on_one(numbers, intact[0]))
    if len(numbers.variants) > 1:
        return [" ".join(said), _in_common(numbers, are_intact=not destroyed)]
    for only in intact:
        if only.is_minimum_norm:
            said.append("No square root is nearer to I: its distance is the minimum norm.")
        said.append(_on_mixing(numbers, only))
    return [" ".join(said)]


def _in_how_many(numbers: TransformNumbers, count: int) -> str:
    return "" if numbers.account.analyses == 1 else f" in {counted_noun(count, 'analysis')}"


def _on_one(numbers: TransformNumbers, judged: Judged) -> str:
    if judged.standing is Standing.UNDEFINED:
        return _SERIAL
    count, where = numbers.account.analyses, _in_how_many(numbers, judged.failures)
    everywhere = (
        "" if count == 1 else f" in all {count:,} analyses {numbers.account.centres}".rstrip()
    )
    shifts = "is a square root, but shifts" if judged.figures["is_root"] else "shifts"
    verdicts = {
        Standing.VALID: f"is {_VALID}{everywhere}",
        Standing.ROUNDED: f"is {_VALID}, but for rounding",
        Standing.NO_ROOT: f"is not a square root{where}",
        Standing.SHIFTS_MEAN: f"{shifts} the mean{where}",
    }
    return f"The {judged.name} transform {verdicts[judged.standing]}."


def _on_several(variants: Sequence[Judged], noun: str) -> str:
    roots = [each for each in variants if each.is_root_that_keeps_mean]
    rounded = [each.name for each in roots if each.standing is Standing.ROUNDED]
    if len(roots) < 2:
        only = f"only {roots[0].name}" if roots else "none"
        caveat = ", but for rounding" if rounded else ""
        return f"Of {len(variants)} {noun}, {only} is {_VALID}{caveat}."
    count = f"{len(roots)} of {len(variants)} {noun} are square roots that keep the mean"
    if rounded:  # which also blurs their distances from I
        return f"{count}, but for rounding in {in_a_row(rounded)}."
    # Routes to one matrix differ by rounding alone, so the first of them is named.
    nearest = min(roots, key=lambda each: round(float(each.figures["excess_identity"]), 7))
    return f"{count}; of those, {nearest.name} is nearest to I."


def _on_mixing(numbers: TransformNumbers, judged: Judged) -> str:
    typically = "" if numbers.account.analyses == 1 else " typically"
    # The verdict on a valid variant has said where.
    where = "" if judged.standing is Standing.VALID else in_analyses(numbers.account)
    if float(judged.figures["dpp_ratio"]) < 1:
        return f"It{typically} mixes the members thoroughly{where}."
    weight = number(float(judged.figures["lambda_mean"]))
    is_relaxed = numbers.account.settings["rtpp"] or numbers.account.settings["rtps"]
    when = ", before relaxation" if is_relaxed else ""
    return f"A member's weight on itself{typically} averages {weight}{where}{when}."


def _in_common(numbers: TransformNumbers, *, are_intact: bool) -> str:
    """Return sentences on the figures that do not depend on which square root is taken."""
    keys = ("dfs", "dfs_lower", "dfs_upper", "cond_transform")
    dfs, lower, upper, condition = (number(float(numbers.analyses.summary[key])) for key in keys)
    draw = "All draw" if are_intact else "An exact analysis draws"
    scales = scales_of(numbers.account, numbers.analyses.summary)
    cap = f" ({scales['dfs']})" if "dfs" in scales else ""
    finding = (
        f"{draw} {dfs} degrees of freedom for signal{cap}{in_analyses(numbers.account)}, between "
        f"the bounds {lower} and {upper}. "
        f"The symmetric T has the condition number {condition}. Set a distance against "
        f"{scales['distance_identity']}; a ratio is predominant from {PREDOMINANT_FROM:g}."
    )
    return finding if numbers.account.analyses == 1 else f"{finding} All figures are medians."


def on_the_run(run: TransformRun) -> list[str]:
    """Say in how many of a run's cycles each variant is valid."""
    if not run.is_judged:
        return [_SERIAL]
    if len(run.variants) == 1:
        ((name, only),) = run.variants.items()
        claim = "The filter's Ya fits" if run.stands_in else f"The {name} transform is"
        if not only.failed:
            return [f"{claim} {_VALID} in {_all_of(only.cycles)}."]
        claim = claim.replace("fits", "does not fit") if run.stands_in else f"{claim} not"
        first = f"; the first is {only.failed[0]}" if len(only.failed) < only.cycles else ""
        return [f"{claim} {_VALID} {_where_it_fails(only)}{first}."]
    alike: dict[str, list[str]] = {}
    for name, each in run.variants.items():
        if each.failed:
            alike.setdefault(_where_it_fails(each), []).append(name)
    valid = sum(not each.failed for each in run.variants.values())
    are = "is a square root that keeps" if valid == 1 else "are square roots that keep"
    is_whole = len({each.cycles for each in run.variants.values()}) == 1
    where = "every cycle" if is_whole else "every cycle that has them"
    said = [f"{valid} of {len(run.variants)} variants {are} the mean in {where}."]
    said += [f"Not valid {fails}: {in_a_row(names)}." for fails, names in alike.items()]
    return [" ".join(said)]


def _all_of(cycles: int) -> str:
    return {1: "the one cycle", 2: "both cycles"}.get(cycles, f"all {cycles:,} cycles")


def _where_it_fails(variant: PooledVariant) -> str:
    """Return the words that follow a "not", after which "all" could be read as "only some"."""
    count, cycles = len(variant.failed), variant.cycles
    any_of = {1: "the one cycle", 2: "either cycle"}.get(cycles, f"any of the {cycles:,} cycles")
    where = f"in {any_of}" if count == cycles else f"in {count:,} of {cycles:,} cycles"
    share = "" if variant.rounded == count else f" in {variant.rounded:,}"
    return f"{where} (by rounding{share})" if variant.rounded else where


def on_the_filter(variant: str, *, has_transform: bool) -> str:
    made = "T" if has_transform else "update"
    return f"Your filter makes another {made}, which --variant {variant} describes."


def faults(numbers: TransformNumbers) -> list[Notice]:
    """Warn of each variant that biases the mean or piles up the spread."""
    found = []
    background = number(float(numbers.analyses.summary["effective_members_background"]))
    for each in numbers.variants:
        if each.biases_mean:
            fault = f"{each.name} biases the mean"
            error = number(float(each.worst["mean_error"]))
            text = f"{fault}: its perturbations do not sum to zero (mean_error {error})"
            found.append(Notice(Kind.FAULTY_VARIANT, text, fault))
        if each.piles_spread:
            fault = f"{each.name} piles the spread onto a few members"
            few = number(float(each.figures["effective_members"]))
            text = (
                f"{fault}: {few} carry it at the observations, against {background} in the "
                "background"
            )
            found.append(Notice(Kind.FAULTY_VARIANT, text, fault))
    return found


def null_mode_warnings(numbers: TransformNumbers) -> list[Notice]:
    assert numbers.account.members
    has_null_modes = (numbers.analyses.table["rank"] < numbers.account.members - 1).any()
    if not (has_null_modes and any(v.name in ("one-sided", "rotated") for v in numbers.variants)):
        return []
    text = (
        "G has null modes, so one-sided and rotated depend on how its eigenvectors are "
        "completed (Householder QR)"
    )
    return [Notice(Kind.FAULTY_VARIANT, text)]


def on_rounding(numbers: TransformNumbers, rounding: Rounding) -> tuple[str, Notice]:
    """Return a finding on the errors of rounding, and the warning that it restates."""
    names, largest = in_a_row(list(rounding.errors)), max(rounding.errors.values())
    fault = (
        f"makes {names} fail" if np.isinf(largest) else f"puts {names} off by up to {largest:.1e}"
    )
    fault += _in_how_many(numbers, rounding.analyses)
    there = "" if numbers.account.analyses == 1 else " in the worst"
    redone = ", and symmetric is redone by SVD" if rounding.is_by_svd else ""
    finding = (
        f"Rounding {fault}, where {VALID_BELOW:.0e} is allowed. A plain ETKF is off by "
        f"{rounding.plain_error:.1e}{there}{redone}. See etmtool conditioning."
    )
    return finding, Notice(Kind.ROUNDING, f"rounding {fault}; see etmtool conditioning", "variants")


def on_the_stored(numbers: TransformNumbers, stored: Stored) -> str:
    """Say which variant, if any, made the filter's T or Ya."""
    finding = _on_the_best_fit(numbers, stored)
    if stored.directions is None:
        return finding
    assert numbers.account.members
    directions = f"{stored.directions} of {numbers.account.members - 1} directions"
    return f"{finding} Yb can tell variants apart on {directions}."


def _on_the_best_fit(numbers: TransformNumbers, stored: Stored) -> str:
    from etmtool.diagnostics.audit.sentences import filter_words  # slow to import

    best = stored.fits[0]
    has_field = "inflation_field" in numbers.account.settings
    variant, parts = filter_words(best.scheme, has_field=has_field)
    model = in_a_row([variant, *parts])
    misfit = number(best.misfit)
    options = " ".join(map(best.scheme.option, stored.changed))
    if not stored.consistent[0]:
        finding = f"No variant reproduces the filter's {stored.dataset} under these settings"
        if best.misfit < _NO_LIKENESS:
            finding += f"; the nearest is {model}, with a misfit of {misfit}"
        return f"{finding}."
    finding = f"The filter's {stored.dataset} is consistent with {model}"
    if failed := numbers.failed_stored:
        if not numbers.is_fit_refuted:
            return f"{finding}. Add {options} to judge it as a root."
        key = "mean_error" if failed.figures["is_root"] else "sqrt_error"
        error = f"{key} reaches {number(float(failed.worst[key]))}"
        return f"The filter's T is near {model}, but too far for its precision: {error}."
    if not best.is_exact:
        finding += f", to a misfit of {misfit}, which interpolation may explain"
    return f"{finding}. That is a fit: add {options} to use it." if options else f"{finding}."


def title_of_the_fit(stored: Stored) -> str:
    from etmtool.diagnostics.audit.sentences import sample_words

    sample = sample_words(stored.dataset, stored.sample, stored.population)
    return f"Fit to {stored.dataset}, over {sample}"
