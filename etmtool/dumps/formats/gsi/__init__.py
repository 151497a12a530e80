"""The netCDF diag files of GSI's EnKF: that of the ensemble mean, and one for each member."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from etmtool import progress
from etmtool.arrays import Array, Floats, release, scratch
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.calendars import moment
from etmtool.dumps.datasets.ensembles import Ensemble, from_field, stand_ins
from etmtool.dumps.datasets.fields import Field, as_text, rejections
from etmtool.dumps.formats import Format
from etmtool.dumps.formats.gsi.keys import KEYS
from etmtool.dumps.formats.gsi.kinds import LAYOUT, MOST_OZONE_PASCALS, OZONE, kind_of, turn_of
from etmtool.dumps.formats.gsi.neighbours import member_files, spread_file
from etmtool.dumps.formats.gsi.run import configuration
from etmtool.dumps.moments import Moments
from etmtool.dumps.options import ReadOptions
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_DEPARTURE = "Obs_Minus_Forecast_adjusted"
# For conventional observations, then radiances, then ozone.
_INVERSE_ERRORS = ("Errinv_Final", "Inverse_Observation_Error")
_FLAGS = ("Analysis_Use_Flag", "QC_Flag")
_HOURS = ("Time", "Obs_Time")
_LARGEST_VALUE = 1e9
_PASCALS = {"Pressure": 100, "Press_Max_Weight_Function": 100, "Reference_Pressure": 1}


def _is_diag(container: Container) -> bool:
    names = container.tree.datasets.keys() if container.tree else set[str]()
    return bool(names & {_DEPARTURE, f"u_{_DEPARTURE}"}) and "Latitude" in names


def _read(container: Container, options: ReadOptions) -> Contents:
    """Read the GSI diag file of the ensemble mean, and the members' diag files that go with it.

    Without members' files, the EnKF's spread file is used. Each wind gives two observations, u then
    v.
    """
    assert container.tree is not None
    datasets, count = container.tree.datasets, container.tree.datasets["Latitude"].size
    components = ["u_", "v_"] if f"u_{_DEPARTURE}" in datasets else [""]
    kind = kind_of(container.name.file)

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
    fields, inverse, largest = {}, inverse * unit, 1e6 if "gps" in kind else 1e3
    flag, error = stored(*_FLAGS).name, stored(*_INVERSE_ERRORS).name
    checks = {  # the rows that pass each, under the words for those that do not
        f"{flag} is negative (not used by GSI)": column(flag) >= 0,
        f"{error} is beyond the EnKF's bounds": (inverse >= 10**-4.5) & (inverse <= largest),
        "the value is beyond 1e9": ~(np.abs(observed / unit) > _LARGEST_VALUE),
    }
    pattern, paths = member_files(container.name.file)
    if paths:
        background = _members(
            container, pattern, paths, lambda f: (observed - of_components(_DEPARTURE, f)) / unit
        )
    else:
        in_spread = _spread_file(container, pattern)
        means = observed / unit - of_components("EnKF_fit_ges", in_spread)
        spreads = np.sqrt(of_components("EnKF_spread_ges", in_spread).clip(0))
        background = stand_ins("the spread file", means, spreads)
        was_used = of_components("EnKF_use_flag", in_spread) == 1
        checks["EnKF_use_flag is not 1 (not used by the EnKF)"] = was_used
    levels = ["Observation"] if kind == "conv_ps" else _PASCALS
    level, warnings = next((name for name in levels if name in datasets), None), []
    pressure = column(level) * _PASCALS.get(level, 100) if level else np.zeros(len(observed))
    is_radiance = "Channel_Index" in datasets
    if level and ((pressure > 0).any() or not is_radiance):
        is_in_bounds = (pressure >= 0.1) & (pressure <= 1.2e5)
        if paths:
            checks["the pressure is not from 0.001 to 1200 hPa"] = is_in_bounds
        else:  # the spread file says what was used, and modelspace_vloc lifts the bounds
            pressure[~is_in_bounds] = np.nan
        fields["obs_pressure"] = Field(level, pressure, {"units": "Pa"})
    if is_radiance:
        places, numbers = column("Channel_Index") - 1, stored("sensor_chan").numbers().ravel()
        if not np.isin(places, np.arange(len(numbers))).all():
            raise InputError(f"Channel_Index must count the {len(numbers)} channels from 1")
        channels = places.astype(int)
        use = stored("use_flag").vector(len(numbers), "sensor_chan")
        checks["the channel's use_flag is under 1 (at most monitored)"] = use[channels] >= 1
        if "satinfo_chan" in datasets:
            known = stored("satinfo_chan").vector(len(numbers), "sensor_chan")
            checks["the channel's satinfo_chan is 0"] = known[channels] != 0
        types = _named([kind], numbers[channels])
    elif "Observation_Type" in datasets:
        kinds = [kind.replace("uv", c[0]) if c else kind for c in components]
        types = _named(
            kinds if len(set(kinds)) == len(kinds) else ["u", "v"], column("Observation_Type")
        )
    else:
        types = np.full(len(observed), kind, object)
    is_used = np.all(list(checks.values()), axis=0)
    if paths and level == "Reference_Pressure":
        warnings += _ozone_warnings(pressure[is_used])
    fields["y"] = Field("Observation", observed / unit)
    fields["obs_type"] = Field("kind and type", types)
    fields["obs_inv_std"] = Field(error, inverse)
    fields["obs_qc"] = rejections(flag, ~is_used)
    fields["obs_id"] = Field("row", np.repeat(np.arange(count), len(components)))
    for name, own in (("obs_lat", "Latitude"), ("obs_lon", "Longitude")):
        fields[name] = Field(own, column(own), {"units": "degrees"})
    date = moment(as_text(container.tree.root.get("date_time", "")))
    if date and datasets.keys() & _HOURS:
        units = {"units": f"hours since {date}"}
        fields["obs_time"] = Field(stored(*_HOURS).name, column(*_HOURS), units)
    contents = Contents(container.name.text, LAYOUT, {"Yb": background}, fields, {}, warnings)
    if is_radiance and "obs_pressure" not in fields:
        contents = replace(contents, level_hint="; GSI's lwrite_peakwt gives radiances a pressure")
    turn = turn_of(container.name.file, is_radiance=is_radiance)
    failed = " or ".join(why for why, passes in checks.items() if not passes.all())
    contents = replace(contents, flag_meanings={0: "the EnKF's checks pass", 1: failed})
    return replace(contents, cycles=Cycles.ONE, has_only_moments=not paths, turn=turn)


def _ozone_warnings(pressures: Floats) -> list[Notice]:
    if not (low := np.count_nonzero(pressures > MOST_OZONE_PASCALS)):
        return []
    text = (
        f"{low:,} ozone observation(s) lie beyond 12 hPa and are used here, but the EnKF may have "
        "skipped them unless modelspace_vloc was on"
    )
    return [Notice(Kind.NOT_MODELLED, text, OZONE)]


def _named(kinds: list[str], numbers: Floats) -> Array:
    """Return a type name for each observation, as KIND_NUMBER, such as `conv_t_120`.

    `numbers` has each observation's report type or channel. `kinds` names the quantity: one name,
    or two that alternate, for a wind's u and v.
    """
    distinct, of_row = np.unique(numbers, return_inverse=True)
    names = np.array([[f"{kind}_{as_text(n)}" for n in distinct] for kind in kinds], object)
    return names[np.arange(len(numbers)) % len(kinds), of_row]


def _spread_file(container: Container, pattern: str) -> Callable[[str], Field]:
    """Return a function that gives a dataset, by name, from the GSI EnKF's ensemble spread file.

    It is used when no member's file matches `pattern`, which messages quote. Raise InputError if
    there is no spread file either, or if a mean and spread will not do.
    """
    assert container.tree is not None
    if not pattern:
        raise InputError(
            "of GSI's diag files, give the one with ensmean in its path; the members' are found "
            "with mem001 or m001 in the place of that word"
        )
    lack = f"there are no members' files {pattern}, nor with m001 for mem001, gzipped or not"
    if (path := spread_file(container.name.file)) is None:
        advice = "the observer writes one for each member"
        if any("Jacobian" in name for name in container.tree.datasets):
            advice = (
                "this run had lobsdiag_forenkf, from whose Jacobian no member can be recovered. "
                "Run the observer for each member, or for innovations alone set write_spread_diag"
            )
        raise InputError(f"{lack}; {advice}")
    if container.moments is Moments.REFUSED:
        raise InputError(f"{lack}. Only etmtool innovations works from the spread file")

    def find(name: str) -> Field:
        """Return the spread file's dataset `name`; an absent u_ or v_ flag gives the shared one."""
        is_there = name in container.files.opened(path).datasets
        return container.files.dataset(
            path, name if is_there else re.sub("^[uv]_(?=.*flag)", "", name)
        )

    return find


def _members(
    container: Container,
    pattern: str,
    paths: Mapping[int, str],
    member_of: Callable[[Callable[[str], Field]], Floats],
) -> Ensemble:
    assert container.tree is not None
    datasets, files, values = container.tree.datasets, container.files, None
    latitudes = datasets["Latitude"].numbers()
    for i, path in enumerate(paths.values()):
        if not np.array_equal(files.dataset(path, "Latitude").numbers(), latitudes, equal_nan=True):
            raise InputError(f"{path} does not have the rows of the mean's file, in their order")
        member = member_of(partial(files.dataset, path))
        values = scratch((len(paths), len(member))) if values is None else values
        values[i] = member
        release(values)
        progress.advance("Reading the members", i + 1, len(paths))
    return replace(from_field(Field(pattern, values), 0), is_single=True, numbers=tuple(paths))


FORMAT = Format(_is_diag, _read, configuration=configuration, keys=KEYS)
