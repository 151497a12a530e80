"""The LETKF, the serial filter and the modulated filter, behind the one interface `Filter`."""

from etmtool.study.case import Case
from etmtool.study.filters.letkf import Filter
from etmtool.study.filters.modulated import ModulatedFilter
from etmtool.study.filters.serial import SerialFilter, TaperedSerialFilter


def filter_type(case: Case, *, is_global: bool = False) -> type[Filter]:
    """Return the kind of filter that a case describes. With `is_global`, nothing is tapered."""
    if case.scheme.is_serial:
        return SerialFilter if is_global else TaperedSerialFilter
    return ModulatedFilter if case.modulation else Filter
