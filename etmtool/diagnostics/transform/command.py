"""`etmtool transform`: each variant's matrix, its validity, and the analysis that it gives."""

from collections.abc import Sequence
from typing import Unpack, get_args

from etmtool.diagnostics.common.findings import no_verdict_without_observations
from etmtool.diagnostics.transform.findings import word
from etmtool.diagnostics.transform.getkf import GAIN_FORMS
from etmtool.diagnostics.transform.numbers import measure
from etmtool.diagnostics.transform.selection import serial_names, variant_names
from etmtool.dumps.assembly.sources import Source
from etmtool.ensemble.serial import Order
from etmtool.ensemble.span import SpanSums
from etmtool.errors import UsageError
from etmtool.report.report import Report
from etmtool.study.filters import filter_type
from etmtool.study.modulated import ModulatedOptions, take_modulation
from etmtool.study.opening import open_dump, study_of
from etmtool.study.options import Outputs, check_shift, listed

# The others show a route's own rounding, or depend on how eigenvectors are chosen.
_COMPILED = {"symmetric", "rotated-mean-preserving", "diagonal", "denkf", "rank-corrected"}


def transform(
    source: Source,
    *,
    variant: str | Sequence[str] | None = None,
    shift: float | None = None,
    order: Order = "file",
    save_matrices: bool = False,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """Compute each analysis' transform T for some variants, check it, and apply it to the state.

    The filter is the LETKF of Hunt, Kostelich and Szunyogh, and the distances from the identity
    follow Duc, Saito and Hotta (2020). docs/theory.md gives each variant's formula and source.

    Parameters
    ----------
    source
        The dump, as `help(etmtool)` describes it. It needs `Yb` (m, k) and `R`, for m observations
        and k members. The analysis of n state rows needs `Xb` (n, k), with their positions under a
        taper, and its mean needs `y` or `d` (m,).
    variant
        "all", or one or more of "symmetric" (the default), "gain", "obs-space", "bocquet",
        "shifted", "serial", "one-sided", "rotated", "rotated-mean-preserving", "diagonal", "denkf",
        "rank-corrected" and "stored". "rank-corrected" needs innovations or `span_fraction`, and
        "stored" judges the dump's own `T` (k, k) or (analyses, k, k), or its `Ya` (m, k). The only
        variant is "serial" with `taper_on="increments"`, and modulation takes "gain" or "denkf".
    shift
        The positive α of "shifted", which decomposes G + αI, where G is the k × k precision of the
        observations in the space of the members. The default is tr(G)/k.
    order
        The order in which "serial" takes the observations: "file", "random", or next the one with
        the "largest" or "smallest" remaining spread over its error.
    save_matrices
        Whether to keep T of every local analysis. It is always kept for a global one or `points`.
    **options
        The shared options of `help(etmtool)`, with those of modulation.

    Returns
    -------
    Report
        The summary is of the first variant: `valid` (T is a square root that keeps the mean), and
        the medians of `distance_identity`, `dpp_ratio`, `dfs` and `cond_transform`. `all_valid`
        covers every variant. The tables are `variants` and `analyses`. The arrays are `<variant>/T`
        (analyses, k, k), the perturbations `<variant>/Xa` (n, k) and their mean `xa_mean` (n,); a
        state on a grid keeps its shape. Under modulation there is no T, and so no figure of it.

    Examples
    --------
    A variance of 16 with R = 9 shrinks the perturbations by 1/√(1 + 16/9) = 0.6. The state has the
    covariance 20 with the observation, so an innovation of 5 moves its mean by 5 × 20/(16 + 9) = 4.

    >>> arrays = transform({"Yb": [[-4, 0, 4]], "R": 9, "d": [5], "Xb": [[5, 10, 15]]}).arrays
    >>> members = arrays["xa_mean"][:, None] + arrays["symmetric/Xa"]
    >>> members.round(6).tolist()
    [[11.0, 14.0, 17.0]]
    """
    return transform_with_span(
        None,
        source,
        variant=variant,
        shift=shift,
        order=order,
        save_matrices=save_matrices,
        counts_all=True,  # since the caller may read any table
        **options,
    )


@no_verdict_without_observations
def transform_with_span(
    span: SpanSums | None,
    source: Source,
    *,
    variant: str | Sequence[str] | None,
    shift: float | None,
    order: Order,
    save_matrices: bool,
    counts_all: bool = False,
    **options: Unpack[ModulatedOptions],
) -> Report:
    """Run `transform`, with the `span` of several dumps for "rank-corrected" if it is not None.

    `counts_all` asks for `effective_members` of every analysis, even if no output holds it.
    """
    wanted = Outputs.by(options)
    counts_all = counts_all or wanted.arrays or "analyses" in wanted.tables
    counts_all = counts_all or len(options.get("points", ())) > 0  # a pool keeps their table
    modulation = take_modulation(options)
    names = variant_names(variant or ("gain" if modulation else "symmetric"))
    check_shift(shift)
    if modulation and (len(names) > 1 or names[0] not in GAIN_FORMS):
        raise UsageError("only --variant gain or denkf, one at a time, can use modulated members")
    if order not in get_args(Order):
        raise UsageError(f"--order takes one of {', '.join(get_args(Order))}")
    are_all = listed(variant or ()) == ["all"]
    with open_dump(source, options) as opened:
        case = opened.case(modulation=modulation)
        is_compiled = set(names) <= _COMPILED
        if filter_type(case).only_variant == "serial":
            names = serial_names(names if variant and not are_all else [], order)
            is_compiled = True
        numbers = measure(
            study_of(case, passes=2 if is_compiled else 0),
            names,
            shift=shift,
            order=order,
            span=span,
            may_leave_out=are_all,
            save_matrices=save_matrices,
            counts_all=counts_all,
        )
        return word(numbers)
