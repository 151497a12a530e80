"""The settings that were found and tried, in the keys and units of the audit's output."""

from typing import Any

import numpy as np

from etmtool.diagnostics.audit.fitting import EITHER_OR, LENGTHS
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.audit.tapers import as_support, standard
from etmtool.report.statistics import table_of
from etmtool.report.tables import Scalar, Table
from etmtool.scheme.scheme import Scheme


def key_of(setting: str) -> str:
    return {"localize": "length", "localize_vertical": "vertical_length"}.get(setting, setting)


def settings_figures(scheme: Scheme, numbers: AuditNumbers) -> dict[str, Scalar]:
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
        "inflation": numbers.mean_of_field or scheme.inflation,
    }
    figures |= {n: getattr(scheme, n) for n in ("rtpp", "rtps", "posterior_inflation", *EITHER_OR)}
    return figures | dict.fromkeys(numbers.unseen & {"rtps", "posterior_inflation"}, np.nan)


def candidates_table(numbers: AuditNumbers) -> Table:
    """Tabulate the filter models that were tried, best first, each with its best fit.

    Fits that differ only in the values of their numeric settings count as one model.
    """
    rows: dict[tuple[Any, ...], dict[str, Scalar]] = {}
    for fit in sorted(numbers.candidates, key=lambda fit: np.nan_to_num(fit.misfit)):
        figures = settings_figures(fit.scheme, numbers)
        words = [value for value in figures.values() if isinstance(value, str | bool)]
        row = {"grade": fit.grade.value, "misfit": fit.misfit, **figures}
        rows.setdefault((*words, *fit.scheme.differences(numbers.given)), row)
    return table_of(rows.values())


def settings_table(numbers: AuditNumbers) -> Table:
    """Tabulate each fitted setting with the range of values that fit about as well.

    A Gaspari–Cohn length is given as the taper's support, and a horizontal length on the sphere in
    km. The column `determined` is False where the range is wide.
    """
    ranges, scales, units = numbers.ranges, [], []
    for each in ranges:
        taper = getattr(numbers.scheme, each.name) if each.name in LENGTHS else None
        shown = taper and (standard if each.name == "localize" else as_support)(taper)
        scales.append(shown.length / each.value if shown else 1)
        units.append(shown.unit if shown else "")
    table: Table = {"setting": np.array([key_of(r.name) for r in ranges], object)}
    for key in ("value", "low", "high"):
        table[key] = np.multiply([getattr(each, key) for each in ranges], scales)
    table["unit"] = np.array(units, object)
    return table | {"determined": np.array([not each.is_wide for each in ranges], bool)}
