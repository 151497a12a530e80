"""The netCDF diag files of GSI's EnKF: that of the ensemble mean, and one for each member."""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, release, scratch
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.calendars import moment
from etmtool.dumps.datasets.ensembles import Ensemble, from_field
from etmtool.dumps.datasets.fields import Field, as_text, rejections
from etmtool.dumps.datasets.members import in_numerical_order
from etmtool.dumps.formats import Format
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.table import parse_map
from etmtool.errors import InputError

_DEPARTURE = "Obs_Minus_Forecast_adjusted"
# For conventional observations, then radiances, then ozone.
_INVERSE_ERRORS = ("Errinv_Final", "Inverse_Observation_Error")
_FLAGS = ("Analysis_Use_Flag", "QC_Flag")
_HOURS = ("Time", "Obs_Time")
_PASCALS = {"Pressure": 100, "Press_Max_Weight_Function": 100, "Reference_Pressure": 1}


def _is_diag(container: Container, options: ReadOptions) -> bool:
    names = container.tree.datasets.keys() if container.tree else set[str]()
    is_mapped = "Yb" in parse_map(options.get("map", ()))
    return bool(names & {_DEPARTURE, f"u_{_DEPARTURE}"}) and "Latitude" in names and not is_mapped


def _read(container: Container, options: ReadOptions) -> Contents:
    """A row of winds is two observations, u and then v."""
    assert container.tree is not None
    datasets, count = container.tree.datasets, container.tree.datasets["Latitude"].size
    components = ["u_", "v_"] if f"u_{_DEPARTURE}" in datasets else [""]
    named = re.search(r"diag_(.+?)_(ges|anl)", os.path.basename(container.name.file))
    kind = named[1] if named else "diag"

    def stored(*names: str) -> Field:
        if not (found := next((datasets[name] for name in names if name in datasets), None)):
            raise InputError(f"this diag file has no dataset {' or '.join(names)}")
        return found

    def column(*names: str) -> Floats:
        return np.repeat(stored(*names).vector(count, "Latitude"), len(components))

    def of_components(name: str, find: Callable[[str], Field] = stored) -> Floats:
        return np.column_stack(
            [find(c + name).vector(count, "the mean's file") for c in components]
        ).ravel()

    observed, inverse = of_components("Observation"), column(*_INVERSE_ERRORS)
    unit = column("Forecast_Saturation_Spec_Hum") if kind == "conv_q" else np.ones(len(observed))
    unit[~(unit > 0)] = np.nan
    background = _members(
        container, lambda find: (observed - of_components(_DEPARTURE, find)) / unit
    )
    fields, inverse, largest = {}, inverse * unit, 1e6 if "gps" in kind else 1e3
    is_used = (column(*_FLAGS) >= 0) & (inverse >= 10**-4.5) & (inverse <= largest)
    levels = ["Observation"] if kind == "conv_ps" else _PASCALS
    if level := next((name for name in levels if name in datasets), None):
        pressure = column(level) * _PASCALS.get(level, 100)
        is_used &= (pressure >= 0.1) & (pressure <= 1.2e5)
        fields["obs_pressure"] = Field(level, pressure, {"units": "Pa"})
    if "Channel_Index" in datasets:
        channels, numbers = column("Channel_Index") - 1, stored("sensor_chan").numbers().ravel()
        if not np.isin(channels, np.arange(len(numbers))).all():
            raise InputError(f"Channel_Index must count the {len(numbers)} channels from 1")
        is_used &= stored("use_flag").vector(len(numbers), "sensor_chan")[channels.astype(int)] >= 1
        types = _named([kind], numbers[channels.astype(int)])
    elif "Observation_Type" in datasets:
        kinds = [kind.replace("uv", c[0]) if c else kind for c in components]
        types = _named(
            kinds if len(set(kinds)) == len(kinds) else ["u", "v"], column("Observation_Type")
        )
    else:
        types = np.full(len(observed), kind, object)
    fields["y"] = Field("Observation", observed / unit)
    fields["obs_type"] = Field("kind and type", types)
    fields["obs_inv_std"] = Field(stored(*_INVERSE_ERRORS).name, inverse)
    fields["obs_qc"] = rejections(stored(*_FLAGS).name, ~is_used)
    fields["obs_id"] = Field("row", np.repeat(np.arange(count), len(components)))
    for name, own in (("obs_lat", "Latitude"), ("obs_lon", "Longitude")):
        fields[name] = Field(own, column(own), {"units": "degrees"})
    date = moment(as_text(container.tree.root.get("date_time", "")))
    if date and datasets.keys() & _HOURS:
        units = {"units": f"hours since {date}"}
        fields["obs_time"] = Field(stored(*_HOURS).name, column(*_HOURS), units)
    return Contents(container.name.text, "GSI diag", {"Yb": background}, fields, cycles=Cycles.ONE)


def _named(kinds: list[str], numbers: Floats) -> Array:
    """The kinds take turns."""
    distinct, of_row = np.unique(numbers, return_inverse=True)
    names = np.array([[f"{kind}_{as_text(n)}" for n in distinct] for kind in kinds], object)
    return names[np.arange(len(numbers)) % len(kinds), of_row]


def _members(
    container: Container, member_of: Callable[[Callable[[str], Field]], Floats]
) -> Ensemble:
    assert container.tree is not None
    datasets, files = container.tree.datasets, container.files
    before, mean, after = container.name.file.rpartition("ensmean")
    if not mean or os.sep in after:
        raise InputError(
            "of GSI's diag files, name the one with ensmean in its name; the members' lie beside it"
        )
    pattern = f"{before}mem*{after}"
    paths = glob.glob(f"{glob.escape(before)}mem[0-9]*{glob.escape(after)}")
    if len(paths) < 2:
        advice = "the observer writes one for each member"
        if any("Jacobian" in name for name in datasets):
            cause = "this run had lobsdiag_forenkf, from whose Jacobian no member can be recovered"
            advice = f"{cause}. Run the observer for each member"
        raise InputError(f"there are no members' files {pattern}; {advice}")
    numbered, values = in_numerical_order(paths, pattern), None
    latitudes = datasets["Latitude"].numbers()
    for i, path in enumerate(numbered.values()):
        if not np.array_equal(files.dataset(path, "Latitude").numbers(), latitudes, equal_nan=True):
            raise InputError(f"{path} does not have the rows of the mean's file, in their order")
        member = member_of(lambda name: files.dataset(path, name))  # noqa: B023 (called at once)
        values = scratch((len(paths), len(member))) if values is None else values
        values[i] = member
        release(values)
        progress.advance("Reading the members", i + 1, len(paths))
    return replace(from_field(Field(pattern, values), 0), is_single=True, numbers=tuple(numbered))


FORMAT = Format(_is_diag, _read)
