"""Which of the variants that were asked for a dump can support, and what each is given."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from etmtool.bundles import bundle
from etmtool.diagnostics.transform.stored import Stored
from etmtool.dumps.assembly.sources import Source, name_of, open_parts
from etmtool.dumps.naming import Name
from etmtool.dumps.options import ReadOptions
from etmtool.ensemble.span import SpanSums, span_sums
from etmtool.ensemble.validity import VALID_BELOW
from etmtool.ensemble.variants import VARIANTS, Choices
from etmtool.errors import EtmtoolError, InputError, UsageError
from etmtool.local.stacks import global_stack
from etmtool.notices import Kind, Notice
from etmtool.report.wording import counted_noun, number
from etmtool.scheme.parsing import check_serial_variant
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import Options, listed
from etmtool.study.study import Study


def variant_names(variant: str | Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(listed(variant)))
    if names == ["all"]:
        return list(VARIANTS)
    for name in names or [""]:
        if name not in VARIANTS:
            raise UsageError(f"no variant {name!r}; give all, or some of {', '.join(VARIANTS)}")
    return names


def serial_names(asked: Sequence[str], order: str = "file") -> list[str]:
    """Return ["serial"], a serial filter's one variant; raise for other variants or orders."""
    for name in asked:
        check_serial_variant(name, "--variant")
    if order != "file":
        raise UsageError("with --taper-on increments the order is the dump's, so drop --order")
    return ["serial"]


@bundle
class Selected:
    tolerances: dict[str, float]  # for each variant that is run, the errors that it may have
    choices: Choices
    audit: Stored | None
    stands_in: bool  # whether the symmetric T stands in for a stored one known only by its Ya
    warnings: tuple[Notice, ...]


def select(
    study: Study,
    names: Sequence[str],
    choices: Choices,
    span: float | SpanSums | None,
    *,
    may_leave_out: bool,
) -> Selected:
    tolerances = dict.fromkeys(names, VALID_BELOW)
    lacking = {}  # for each variant that cannot be made, why
    warnings = []
    if "rank-corrected" in names and span is None and (span := _span_sums(study)) is None:
        lacking["rank-corrected"] = "it needs innovations (y or d), or --span-fraction"
    if isinstance(span, SpanSums) and not span.is_in_range:
        text = (
            f"the span fraction estimated from {counted_noun(span.cycles, 'dump')} is "
            f"{number(span.quotient)}, outside (0, 1], so rank-corrected uses 1; give more cycles "
            "or --span-fraction"
        )
        warnings.append(Notice(Kind.APPROXIMATION, text, "span fraction"))
    choices = replace(
        choices, span_fraction=span.fraction if isinstance(span, SpanSums) else span or 1.0
    )
    audit = None
    try:
        if "stored" in names:
            from etmtool.diagnostics.transform.stored_fit import fit_stored

            audit = fit_stored(study, choices, by_posterior=not may_leave_out)
    except InputError as error:
        lacking["stored"] = str(error)
    if audit and audit.matrices is not None:
        choices, tolerances["stored"] = replace(choices, stored=audit.matrices), audit.tolerance
    elif audit:
        del tolerances["stored"]
    warnings += audit.warnings if audit else ()
    for name, reason in lacking.items():
        if not may_leave_out:
            raise InputError(f"no variant {name}: {reason}")
        warnings.append(Notice(Kind.LEFT_OUT, f"{name} is left out: {reason}"))
        del tolerances[name]
    return Selected(
        tolerances or {"symmetric": VALID_BELOW}, choices, audit, not tolerances, tuple(warnings)
    )


def _span_sums(study: Study) -> SpanSums | None:
    if study.dump.innovations is None:
        return None
    return span_sums(global_stack(study.problem.observations))


def pooled_span(
    sources: Sequence[Source], reading: Callable[[Name], ReadOptions], options: Mapping[str, Any]
) -> SpanSums | None:
    """Sum over all `sources` the innovation statistics that the "rank-corrected" variant needs.

    They serve to estimate `span_fraction`, the share of the background error that the ensemble
    spans. `reading` gives a dump's read options from its name. Unreadable dumps are skipped, and
    reported later. Return None if that variant is not asked for, the fraction is given, or no dump
    gives sums.
    """
    names = variant_names(options["variant"] or "symmetric")
    if options["span_fraction"] is not None or "rank-corrected" not in names:
        return None
    pooled = SpanSums()
    for source in sources:
        with (
            suppress(EtmtoolError),
            open_parts(source, reading(name_of(source)), options["split"]) as parts,
        ):
            for part in parts:
                unlocalized = Options(
                    localize="none", inflation=options["inflation"], r_factor=options["r_factor"]
                )
                unlocalized.update(cast(Options, reading(part.name)))
                with suppress(EtmtoolError), open_dump(part, unlocalized) as opened:
                    pooled += _span_sums(study_of(opened.case())) or SpanSums()
    return pooled if pooled.cycles else None
