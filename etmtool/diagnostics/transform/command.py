"""`etmtool transform`: each variant's matrix, its validity, and the analysis that it gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack, get_args

from etmtool.diagnostics.common.account import no_verdict_without_observations
from etmtool.diagnostics.transform.findings import word
from etmtool.diagnostics.transform.getkf import getkf
from etmtool.diagnostics.transform.numbers import compute
from etmtool.diagnostics.transform.selection import select, serial_names, variant_names
from etmtool.dumps.assembly.sources import Source
from etmtool.ensemble.serial import Order
from etmtool.ensemble.span import SpanSums
from etmtool.ensemble.variants import Choices
from etmtool.errors import UsageError
from etmtool.local.engine_choice import with_kernels
from etmtool.report.report import Report
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import Aim, open_case, study_of
from etmtool.study.options import Wanted, check_shift, listed


@no_verdict_without_observations
def transform(
    source: Source,
    *,
    variant: str | Sequence[str] | None = None,
    shift: float | None = None,
    order: Order = "file",
    save_matrices: bool = False,
    pooled_span: SpanSums | None = None,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """Compute and check each analysis' transform, for some variants (default: symmetric) or `all`.

    With `taper_on="increments"` the only variant is `serial`, the serial filter's own T.
    The report's arrays are `<variant>/Xa` and `xa_mean` if the dump has what they need, and
    `<variant>/T` for a global analysis, for `points`, or with `save_matrices`.
    `pooled_span` serves the command line, and is not public.
    """
    modulation = take_modulation(options)
    names = variant_names(variant or ("gain" if modulation else "symmetric"))
    check_shift(shift)
    if modulation and names != ["gain"]:
        raise UsageError("only --variant gain can use a modulated ensemble")
    if order not in get_args(Order):
        raise UsageError(f"--order takes one of {', '.join(get_args(Order))}")
    wanted = Wanted.by(options)
    are_all = listed(variant or ()) == ["all"]
    with open_case(source, options, modulation=modulation) as case:
        if case.scheme.is_serial:
            names = serial_names(names if variant and not are_all else [], order)
        is_compiled = names == ["symmetric"] or case.scheme.is_serial
        study = study_of(case, Aim(passes=2 if is_compiled else 0, modulation=modulation))
        if study.modulated:
            return getkf(study, study.modulated, wanted)
        study = replace(study, problem=with_kernels(study.problem, "judging"))
        scheme = study.scheme
        choices = Choices(study.seed, shift, order)
        choices = replace(choices, inflation=scheme.inflation, relaxation=scheme.relaxation)
        span = scheme.span_fraction or pooled_span
        selection = select(study, names, choices, span, may_leave_out=are_all)
        return word(study, selection, compute(study, selection, wanted, save_matrices), wanted)
