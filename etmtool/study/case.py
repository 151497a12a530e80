"""A dump under its filter's scheme, before any analysis is planned."""

from dataclasses import KW_ONLY, replace

import numpy as np

from etmtool.bundles import bundle
from etmtool.dumps.dump import Dump
from etmtool.dumps.screening.screen import Unscreened
from etmtool.dumps.screening.selection import matching_types, no_such_type
from etmtool.errors import InputError, UsageError
from etmtool.local.executors import Executor
from etmtool.local.tapers import Taper
from etmtool.notices import Kind, Notice
from etmtool.scheme.parsing import Declaration
from etmtool.scheme.scheme import Scheme
from etmtool.study.inflation_field import InflationField, read_inflation_field
from etmtool.study.modulated import Modulation
from etmtool.study.options import Options


@bundle
class Case:
    dump: Dump  # with the errors that the filter used
    scheme: Scheme
    declared: Declaration  # what the options and the dump stated
    field: InflationField | None  # replaces the scheme's inflation
    options: Options
    executor: Executor
    warnings: tuple[Notice, ...]
    _: KW_ONLY
    modulation: Modulation | None = None
    is_field_read: bool = False  # whether `with_inflation_field` has been applied

    @property
    def stated(self) -> frozenset[str]:
        return self.declared.stated

    @property
    def seed(self) -> int:
        return self.options.get("seed", 0)


def with_some_taper(scheme: Scheme, unscreened: Unscreened) -> Scheme:
    """Return the filter's settings with a placeholder localization taper, if they lack one.

    A taper makes later steps keep the observations' positions, so that other tapers can be tried.
    Nothing is added if the input file is localized already, or has no suitable positions.
    """
    positions = unscreened.positions
    if unscreened.is_localized or not positions.count or scheme.localize:
        return scheme
    kind = scheme.localize_vertical.kind if scheme.localize_vertical else "gc-support"
    if positions.horizontal is not None and positions.located().any():
        return replace(scheme, localize=Taper(kind, 1, "km" if positions.on_sphere else ""))
    if positions.horizontal is None and not scheme.is_local:
        unit = "m" if positions.pressure is None else "lnp"
        return replace(scheme, localize_vertical=Taper(kind, 1, unit))
    return scheme


def with_r_factors(dump: Dump, declared: Declaration) -> tuple[Dump, list[Notice]]:
    """Scale the observation error variances by the filter's `r_factor`; return dump and warnings.

    Factors come by observation from the dump, and by type from the `declared` filter settings. A
    factor for a type that the file lacks is a warning if a file attribute gave it, and a UsageError
    if an option did.
    """
    if dump.has("r_factor") and "r_factor" not in declared.by_option:
        if not ((of_rows := dump.values("r_factor")) > 0).all():
            raise InputError("r_factor must hold positive factors; override it with --r-factor")
        dump = replace(dump, error_std=dump.error_std * np.sqrt(of_rows))
    if not declared.scheme.r_factor:
        return dump, []
    factors, warnings, in_file = np.ones(len(dump.types.names)), [], dump.types_in_file
    for factor in declared.scheme.r_factor:
        types = factor.types or "*"
        for pattern in matching_types(types, in_file)[1] if in_file else ():
            if "r_factor" in declared.by_option:
                raise UsageError(f"--r-factor: {no_such_type(pattern, in_file)}")
            warnings.append(
                Notice(Kind.IGNORED_DATA, f"attribute r_factor: {no_such_type(pattern, in_file)}")
            )
        factors[list(set(matching_types(types, dump.types.names)[0]))] *= factor.values[0]
    return replace(dump, error_std=dump.error_std * np.sqrt(factors)[dump.types.codes]), warnings


def with_inflation_field(case: Case) -> Case:
    """Return the case set to use the spatially varying inflation stored in its input file.

    It is unchanged if there is none, or if an option sets the inflation. Without localization or
    positions for the values, their mean is used, with a warning. Raise InputError for a file that
    holds only transform matrices, as no analysis can be made from it.
    """
    if case.dump.file.has_only_transforms:
        raise InputError(
            "this file has only transforms, which dpp-report reads; for more, give enkf.prm"
        )
    if case.is_field_read:
        return case
    case = replace(case, is_field_read=True)
    field = None if "inflation" in case.declared.by_option else read_inflation_field(case.dump)
    if field is None:
        return case
    warnings, inflation = list(case.warnings), float(field.values[0])
    if "inflation" in case.declared.by_attribute:
        text = "the field of inflation is used, and the attribute inflation is not"
        warnings.append(Notice(Kind.IGNORED_DATA, text))
    is_local = case.scheme.is_local or case.dump.repeats_observations
    if np.ptp(field.values) and field.positions.count and is_local:
        case, inflation = replace(case, field=field), 1.0
    elif np.ptp(field.values):
        needs = (
            "a taper (--localize)" if field.positions.count else "a state position for each value"
        )
        inflation = field.mean
        text = f"the field of inflation needs {needs}, so its mean, {inflation:.4g}, is used"
        warnings.append(Notice(Kind.APPROXIMATION, text, "mean inflation"))
    return replace(case, scheme=replace(case.scheme, inflation=inflation), warnings=tuple(warnings))
