"""Word what the evidence fixes, and what it leaves open."""

import numpy as np

from etmtool.diagnostics.audit.fitting import LENGTHS
from etmtool.diagnostics.audit.numbers import AuditNumbers
from etmtool.diagnostics.audit.tapers import as_support, standard
from etmtool.report.report import Table
from etmtool.report.wording import in_a_row
from etmtool.scheme.scheme import SCHEME_NAMES

_KEYS = {"localize": "length", "localize_vertical": "vertical_length"}  # as in the summary


def undetermined(numbers: AuditNumbers) -> list[str]:
    """Return the summary's keys of the settings that the filter's stored output leaves open."""
    names = numbers.unseen | {each.name for each in numbers.ranges if each.is_wide}
    return [_KEYS.get(name, name) for name in SCHEME_NAMES if name in names]


def settings_table(numbers: AuditNumbers) -> Table:
    """Tabulate each fitted setting with the range of values that fit about as well.

    A Gaspari–Cohn length is given as the taper's support, and a horizontal length on the sphere in
    km. The column `determined` is False where the range is wide.
    """
    ranges, scales, units = numbers.ranges, [], []
    for each in ranges:
        taper = getattr(numbers.found.scheme, each.name) if each.name in LENGTHS else None
        shown = taper and (standard if each.name == "localize" else as_support)(taper)
        scales.append(shown.length / each.value if shown else 1)
        units.append(shown.unit if shown else "")
    table: Table = {"setting": np.array([_KEYS.get(r.name, r.name) for r in ranges], object)}
    for key in ("value", "low", "high"):
        table[key] = np.multiply([getattr(each, key) for each in ranges], scales)
    table["unit"] = np.array(units, object)
    return table | {"determined": np.array([not each.is_wide for each in ranges], bool)}


def on_the_undetermined(numbers: AuditNumbers) -> list[str]:
    """Return sentences on the settings that the filter's stored output cannot determine."""
    table = settings_table(numbers)
    rows = zip(table["setting"], table["low"], table["high"], table["determined"], strict=True)
    parts = [
        f"{name} ({_in_words(low, high)})" for name, low, high, is_fixed in rows if not is_fixed
    ]
    parts += [_KEYS.get(name, name) for name in ("taper_on", "localize") if name in numbers.unseen]
    sentences = [f"The evidence does not fix {in_a_row(parts)}."] if parts else []
    if "taper_on" in numbers.unseen and not numbers.found.scheme.is_serial:
        sentences[0] += " If your filter is serial, add --taper-on increments."
    if numbers.found.scheme.rtps == 1 != numbers.given.rtps:
        sentences.append(
            "A capped posterior inflation that always meets its cap looks like RTPS 1."
        )
    return sentences


def _in_words(low: float, high: float) -> str:
    first, last = (f"{float(f'{end:.3g}'):g}" for end in (low, high))
    if np.isinf(high):
        return f"from {first}" if low else "any"
    return f"{first} to {last}" if low else f"up to {last}"
