"""A report as an HDF5 file that netCDF-4 readers understand too."""

import re
from collections.abc import Mapping
from typing import Any, BinaryIO

import h5py
import numpy as np

from etmtool import __version__, progress
from etmtool.arrays import Array, boxes, release, spans
from etmtool.errors import UsageError, flag
from etmtool.output.json_lines import to_json
from etmtool.output.tables import length_of, named_table
from etmtool.output.text import printable
from etmtool.report.layouts import Axis, Layout, name_axes, position_attributes
from etmtool.report.report import SCHEMA, Report
from etmtool.report.tables import Key

# netCDF-4 knows a dimension with no coordinate variable by this name.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"
_DISTRIBUTION_KEY = Key("name of the metric", "")
_POSITION = re.compile(r"lat|lon|pressure|height|[yz]|x\d*")


def check_storable(options: Mapping[str, Any]) -> None:
    """Raise UsageError for an option whose whole number no HDF5 attribute can hold."""
    for name, value in options.items():
        if isinstance(value, int) and value >= 2**64:
            raise UsageError(f"{flag(name)} {value} is too large to be saved; keep it under 2**64")


def write_hdf5(report: Report, target: BinaryIO) -> None:
    with h5py.File(target, "w", track_order=True) as file:
        _write_attributes(file, report)
        summary = file.create_group("summary", track_order=True)
        for name, value in report.summary.items():
            _variable(summary, name, np.array(value), report.key(name), ())
        for name in ("distribution", *report.tables):
            table = report.tables[name] if name in report.tables else named_table(report, name)
            group = file.create_group(name, track_order=True)
            rows = _dimension(group, "row", length_of(table))
            for column, values in table.items():
                _variable(group, column, values, _key(report, name, column), (rows,))
        axes = dict(report.axes)
        # xarray's open_datatree refuses a root whose dimension `row` is not that of every table.
        taken = {"row", *report.tables, *(path.partition("/")[0] for path in report.arrays)}
        taken -= axes.keys()
        named = [name_axes(each.axes, each.suffix, axes, taken) for each in report.layouts]
        for name, axis in axes.items():
            _write_axis(file, report, name, axis)
        for path, values in report.arrays.items():
            if path not in axes:
                names = zip(report.dimensions[path], values.shape, strict=True)
                scales = tuple(_dimension(file, name, length) for name, length in names)
                _variable(file, path, values, report.key(path), scales)
        for layout, dimensions in zip(report.layouts, named, strict=True):
            _write_on_grid(file, report, layout, tuple(file[name] for name in dimensions))


def _write_axis(file: h5py.File, report: Report, name: str, axis: Axis) -> None:
    if axis.values is None:
        _dimension(file, name, axis.length)
        return
    description = report.key(axis.name).description if _POSITION.fullmatch(axis.name) else name
    dataset = _variable(file, name, axis.values, Key(description, ""), ())
    dataset.attrs.update({key: printable(text) for key, text in axis.attributes.items()})
    dataset.make_scale(name)


def _write_on_grid(
    file: h5py.File, report: Report, layout: Layout, scales: tuple[h5py.Dataset, ...]
) -> None:
    """Write each key of the analyses in the shape of their grid, one at a time to spare memory."""

    def free_name(key: str) -> str:
        name = key + layout.suffix
        while name in file:  # the user's own axes keep their names
            name += "_"
        return name

    file.attrs["Conventions"] = "CF-1.8"
    coordinates = []
    for key, values in layout.positions.items():
        coordinates.append(free_name(key))
        own = tuple(each for each, length in zip(scales, values.shape, strict=True) if length > 1)
        dataset = _variable(file, coordinates[-1], values.squeeze(), report.key(key), own)
        dataset.attrs.update(position_attributes(key))
    is_sparse = bool(np.mean(layout.rows < 0) > 0.5)  # as a sample is
    for key, column in report.tables["analyses"].items():
        if key == "analysis" or _POSITION.fullmatch(key):
            continue
        is_text = column.dtype.kind in "OU"
        values = np.append(column, "" if is_text else np.nan)[layout.rows]  # −1 takes the blank
        dataset = _variable(
            file,
            free_name(key),
            values,
            report.key(key),
            scales,
            compress=is_sparse and not is_text,
        )
        if not is_text:
            dataset.attrs["_FillValue"] = values.dtype.type(np.nan)
        if coordinates:
            dataset.attrs["coordinates"] = " ".join(coordinates)


def _key(report: Report, table: str, column: str) -> Key:
    if table != "distribution":
        return report.key(column)
    return _DISTRIBUTION_KEY if column == "key" else Key(f"{column} over the analyses", "")


def _write_attributes(file: h5py.File, report: Report) -> None:
    attributes = {
        "schema": SCHEMA,
        "version": __version__,
        "command": report.command,
        "source": report.source,
        "members": report.members,
        "n_analyses": report.analyses,
        "n_obs_total": report.observations["total"],
        "n_obs_used": report.observations["used"],
        "dropped": report.observations["dropped"],
        "warnings": report.warnings,
        "findings": report.findings,
        "notes": report.notes,
        "settings": report.settings,
        **report.settings,
    }
    for name, value in attributes.items():
        if isinstance(value, str):
            file.attrs[name] = printable(value)
        else:
            is_number = type(value) is float or (type(value) is int and value < 2**64)
            file.attrs[name] = value if is_number else to_json(value)


def _dimension(group: h5py.Group, name: str, length: int) -> h5py.Dataset:
    if name not in group:
        group.create_dataset(name, (length,), "f4").make_scale(_BARE_DIMENSION.format(length))
    return group[name]


def _variable(
    group: h5py.Group,
    path: str,
    values: Array,
    key: Key,
    scales: tuple[h5py.Dataset, ...],
    *,
    compress: bool = False,
) -> h5py.Dataset:
    is_text = values.dtype.kind in "OU"
    dtype: Any = h5py.string_dtype() if is_text else values.dtype
    dataset = group.create_dataset(
        path,
        values.shape,
        "i1" if values.dtype == bool else dtype,
        compression="gzip" if compress else None,
    )
    if values.ndim == 0:
        dataset[()] = printable(values.item()) if is_text else values
    # In the order of memory, so that an array that lives in a file is read once.
    axes = np.argsort(np.negative(values.strides), kind="stable").tolist()
    for span in spans(values.size) if values.ndim else ():
        for ordered in boxes(tuple(values.shape[axis] for axis in axes), span):
            box = tuple(ordered[axes.index(axis)] for axis in range(values.ndim))
            block = values[box]
            dataset[box] = _printable(block) if is_text else block
        release(values)
        progress.advance(f"Writing {path}", span.stop, values.size)
    dataset.attrs["long_name"] = key.description
    if key.units:
        dataset.attrs["units"] = key.units
    for axis, scale in enumerate(scales):
        dataset.dims[axis].attach_scale(scale)
    return dataset


def _printable(texts: Array) -> Array:
    cleaned = [printable(str(text)) for text in texts.flat]
    return np.array(cleaned, dtype=object).reshape(texts.shape)
