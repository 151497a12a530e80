"""The time axis of a gridded dataset, and the one step of it that a cycle takes."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from etmtool.dumps.datasets.calendars import moment
from etmtool.dumps.datasets.fields import Field, as_text
from etmtool.dumps.datasets.views import at_index
from etmtool.dumps.times import Times, Window, times_in
from etmtool.errors import InputError

_TIME_NAME = re.compile(r"n?_?(\w+_)?times?(_counter)?|t|n?_?cycles?", re.IGNORECASE)


def time_axis(stored: Field) -> str | None:
    """Return the name of the time dimension of `stored`, or None if it has none.

    A dimension whose coordinate holds dates is preferred to one that is only named like a time.
    """
    names = stored.dimensions
    likely = [name for name in names if _TIME_NAME.fullmatch(name) and "lead" not in name.lower()]
    return next(iter([*filter(stored.is_dated, names), *likely]), None)


def times_along(dimension: str, beside: Mapping[str, Field]) -> Times | None:
    """Return the time of each step along `dimension`, or None if no dataset gives them.

    `beside` has the datasets to search. The dimension's coordinate variable is preferred, then a
    forecast's reference time plus its lead time, then any dates along that dimension.
    """
    along = [f for f in beside.values() if f.dimensions[:1] == (dimension,)]
    numeric = [f for f in along if len(f.dimensions) == 1 and not f.is_text]
    roles = {found.text_attribute("standard_name"): found for found in numeric}
    if (axis := beside.get(dimension)) and any(axis is found for found in numeric):
        return times_in(axis, axis.numbers())
    pair = [roles.get("forecast_reference_time"), roles.get("forecast_period")]
    start, lead = (times_in(found, found.numbers()) if found else None for found in pair)
    if start and lead:
        return Times(start.seconds + lead.seconds, start.epoch)
    for found in along:  # WRF and MPAS write them as text
        if found.is_text and found.name.rpartition(":")[2] in ("Times", "xtime"):
            texts = found.joined_characters(found.shape[0]).raw()
            dates = [date for text in texts if (date := moment(as_text(text)))]
            if len(dates) == len(texts) > 0:
                return Times(np.array([(d - dates[0]).total_seconds() for d in dates]), dates[0])
    dated = next((found for found in numeric if " since " in found.units), None)
    return times_in(dated, dated.numbers()) if dated else None


def check_stamp(stored: Field, window: Window) -> None:
    """Raise InputError if the group of `stored` has a scalar date `time` that is outside `window`.

    xarray leaves such a scalar when one time step has been selected.
    """
    stamp = stored.beside.get("time")
    is_stamp = stamp and stamp.shape == () and not stamp.is_text and " since " in stamp.units
    if stamp and is_stamp and (times := times_in(stamp, stamp.numbers().ravel())):
        window.step_of(times, stored.name)


def at_time(stored: Field, window: Window) -> Field:
    """Cut a dataset, and the others of its group, to the time step in `window`.

    A dataset without a time axis is returned unchanged.
    """
    if (name := time_axis(stored)) is None:
        return stored
    times = times_along(name, stored.beside)
    if times is None and stored.shape[stored.dimensions.index(name)] != 1:
        raise InputError(f"{stored.name} has the axis {name}, but no times with units to choose by")
    step = 0 if times is None else window.step_of(times, stored.name)

    def chosen(found: Field) -> Field:
        is_along = name in found.dimensions
        return at_index(found, found.dimensions.index(name), step) if is_along else found

    return replace(chosen(stored), beside={path: chosen(f) for path, f in stored.beside.items()})
