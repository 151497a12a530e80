"""The questions of a checkup. Each module has one: what it reads, when it fails, and its words."""

from etmtool.checks import filter, input, localization, precision, size, spread, transform

CHECKS = (
    input.CHECK,
    filter.CHECK,
    spread.CHECK,
    size.CHECK,
    localization.CHECK,
    transform.CHECK,
    precision.CHECK,
)
