"""Write a native dump."""

from collections.abc import Mapping
from typing import Any, BinaryIO

import h5py
import numpy as np

from etmtool import progress
from etmtool.arrays import Array, boxes, spans
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import ENUM, EnumName, Field, as_text, rejections
from etmtool.dumps.dump import Dump
from etmtool.dumps.screening.background import scan
from etmtool.dumps.screening.quality import fails_qc
from etmtool.dumps.table import (
    ATTRIBUTES,
    DATASETS,
    OBS_VECTORS,
    attribute_text,
    is_of_observations,
)
from etmtool.dumps.time.cutting import in_rows, take_rows
from etmtool.dumps.time.cycles import sign_of_cycles
from etmtool.dumps.time.time_axis import time_axis, times_along
from etmtool.dumps.times import read_times
from etmtool.errors import UsageError
from etmtool.notices import Kind, Notice
from etmtool.scheme.forms import Unreadable
from etmtool.scheme.settings import SETTINGS

DUMP_SCHEMA = 1


def write_dump(target: BinaryIO, dump: Mapping[str, Any], *, title: str) -> None:
    """Write `dump`, a mapping from names to arrays and filter settings, to `target` as HDF5.

    The settings and `title` become attributes, and the arrays become datasets.
    """
    with h5py.File(target, "w") as file:
        file.attrs.update(title=title, schema=DUMP_SCHEMA)
        for name, values in dump.items():
            if name in ATTRIBUTES:
                file.attrs[name] = values
            else:
                _store(file, name, np.asarray(values))


def _store(file: h5py.File, name: str, values: Array) -> h5py.Dataset:
    if values.dtype.kind == "O" and (numbers := _enum_of(values)):
        enum = h5py.enum_dtype(numbers, np.min_scalar_type(-max(map(abs, numbers.values())) - 1))
        values = np.array([numbers[name] for name in values.flat], enum).reshape(values.shape)
    if values.dtype.kind in "OU":
        values = np.char.encode(values.astype(str))
    packing = {"compression": "gzip", "shuffle": True} if values.size > 256 else {}
    return file.create_dataset(name, data=values, track_times=False, **packing)


def _enum_of(labels: Array) -> dict[str, int]:
    """Return the number of each label, if they all have one of their own, or else nothing."""
    names = sorted(set(labels.flat), key=str)
    numbers = {str(name): name.number for name in names if isinstance(name, EnumName)}
    return numbers if len(set(numbers.values())) == len(names) else {}


def write_converted(target: BinaryIO, dump: Dump, settings: Mapping[str, Any]) -> list[Notice]:
    """Write the selected observations and members of `dump` to `target`, in etmtool's HDF5 layout.

    Return a list of warnings. `settings` are written as attributes, replacing any attribute or
    dataset of the same name. A value of None removes that attribute.
    """
    contents, warnings, columns = dump.contents, list(dump.warnings), dump.background.columns
    rows = np.flatnonzero(dump.is_possible | ~dump.is_present)
    if contents.local_matrices and len(rows) < contents.whole.rows:
        raise UsageError("local matrices are converted whole; select when you analyse them")
    unfit = [name for name, dataset in DATASETS.items() if dataset.is_result and dump.is_subset]
    if columns is not None:
        unfit += ["Yb_mod", "Xb_mod"]
    if left_out := list(filter(contents.has, unfit)):
        warnings.append(
            Notice(
                Kind.LEFT_OUT,
                f"{', '.join(left_out)} would not fit the subset, and so are left out",
            )
        )
    # A converted state has no time axis, so each cycle would take the rows of all.
    if (times := read_times(contents)) and sign_of_cycles(contents, times, rows):
        for name in (name for name, each in contents.ensembles.items() if each.is_stepped):
            unfit += [key for key, each in DATASETS.items() if each.rows is DATASETS[name].rows]
            warnings.append(
                Notice(
                    Kind.LEFT_OUT,
                    f"{name} is of several cycles, and is left out; --split converts each",
                )
            )
    if columns is not None:
        moved = scan(contents, columns).innovations
        contents = contents.with_fields({} if moved is None else {"d": Field("d", moved)})
        unfit += ["y", "yb_mean"]
    flags = {"obs_qc": rejections("obs_qc", fails_qc(contents))} if contents.has("obs_qc") else {}
    given = [name for name, value in settings.items() if value is not None]
    kept = take_rows(in_rows(contents.with_fields(flags).without(*unfit, *given)), rows)
    with h5py.File(target, "w") as file:
        file.attrs.update(title=f"Converted from {contents.layout}", schema=DUMP_SCHEMA)
        for name, value in (_attributes(contents) | dict(settings)).items():
            if name in ATTRIBUTES and value is not None:
                file.attrs[name] = value
        for name, ensemble in kept.ensembles.items():
            _store_ensemble(file, name, ensemble.of_members(columns), contents.local_matrices)
        for name, found in kept.fields.items():
            _store_field(file, name, found, kept)
    return [*warnings, *dump.late_warnings]


def _attributes(contents: Contents) -> dict[str, Any]:
    """Return the attributes as numbers or text. An unreadable setting is left out."""
    stored = {}
    for name, value in contents.attributes.items():
        if name not in SETTINGS:
            is_numeric = np.asarray(value).dtype.kind in "iuf"
            stored[name] = value if is_numeric else attribute_text(value)
        elif not isinstance(value, Unreadable):
            stored[name] = SETTINGS[name].shown(value)
    return stored


def _store_ensemble(
    file: h5py.File, name: str, ensemble: Ensemble, local_matrices: tuple[int, int] | None
) -> None:
    count, members = ensemble.shape
    shape = local_matrices if local_matrices and name in ("Yb", "Ya") else (count,)
    # Single precision is kept where it is exact, as it tells how closely Ya can be matched.
    blocks = (ensemble.values(rows) for rows in spans(count, members))
    with np.errstate(over="ignore"):
        is_single = ensemble.is_single and all(
            np.array_equal(block, block.astype("f4"), equal_nan=True) for block in blocks
        )
    dataset = file.create_dataset(name, (*shape, members), "f4" if is_single else "f8")
    dataset.dims[len(shape)].label = "member"
    for rows in spans(count, members):
        values, start = ensemble.values(rows), 0
        for box in boxes(shape, rows):
            extents = [part.stop - part.start for part in box]
            size = int(np.prod(extents))
            dataset[box] = values[start : start + size].reshape(*extents, members)
            start += size
        progress.advance(f"Writing {name}", rows.stop, count)


def _store_field(file: h5py.File, name: str, found: Field, contents: Contents) -> None:
    values: Array
    if (found.is_text or ENUM in found.attributes) and not is_of_observations(name):
        length = contents.ensembles["Xf"].shape[0] if contents.has("Xf") else found.shape[0]
        values = found.labels(length, "Xf").texts()
    elif name == "T":
        values = found.numbers().astype("f4" if found.is_single else "f8")
        values = values.mT if found.holds_transposes(contents.members) else values
    else:
        values = found.raw() if found.is_text else found.numbers()
    if name in OBS_VECTORS and contents.local_matrices:
        values = values.reshape(contents.local_matrices)
    dataset = _store(file, name, values.astype(np.int8) if name == "obs_qc" else values)
    for key, value in found.meaning.items():
        if key != ENUM:
            dataset.attrs[key] = value if np.asarray(value).dtype.kind in "iuf" else as_text(value)
    if (axis := time_axis(found)) and (times := times_along(axis, found.beside)):
        # Each dataset gets a time coordinate of its own, since they need not agree.
        steps = _store(file, f"{name}_steps", times.seconds)
        steps.attrs.update(times.attributes)
        steps.make_scale()
        dataset.dims[found.dimensions.index(axis)].attach_scale(steps)
