"""Join several files, of any formats, into the contents of one. Nothing is screened here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.arrays import Array, Floats, Ints, require_memory
from etmtool.dumps.assembly.common_form import in_common_form
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.ensembles import joined
from etmtool.dumps.datasets.fields import Computed, Field, as_text
from etmtool.dumps.datasets.members import check_gaps
from etmtool.dumps.positions import pressure_warnings
from etmtool.dumps.screening.obs_errors import read_errors
from etmtool.dumps.screening.quality import fails_qc, qc_warnings
from etmtool.dumps.screening.screen import check_shapes
from etmtool.dumps.table import DATASETS, ENSEMBLES, ERROR_NAMES, STATES, Of, is_of_observations
from etmtool.dumps.time.cutting import is_timed
from etmtool.dumps.times import unread_time_warnings
from etmtool.errors import InputError, about
from etmtool.notices import Kind, Notice

_BYTES_PER_ROW = 200
_BLANKS = {"r_factor": 1.0}  # for the rows of a file that lacks the dataset; NaN for any other
_OF_ALL_OR_NONE = ("Ya", "Yb_mod", "H", "obs_time", "y", "d", "yb_mean", "yb_mod_mean")


def merge(source: str, given: Sequence[Contents]) -> Contents:
    """Merge the `given` files into one, named `source`, by concatenating their observations.

    A dataset that is not per observation, such as a model state, is taken from one file that has
    it.
    """
    # A rank that held no observations writes a file with nothing to go by.
    files = [file for file in given if file.rows] or given[:1]
    require_memory(_BYTES_PER_ROW * sum(file.rows for file in files), "merging these files")
    for file in files:
        with about(file.source):
            _check_fit(file, files[0])
    check_gaps({file.source: file.ensembles["Yb"] for file in files})
    warnings = _each_file_s_warnings(files)
    parts = in_common_form(files)
    ensembles, fields = {}, _joined_errors(files)
    for name in [name for name in DATASETS if is_of_observations(name) and name not in ERROR_NAMES]:
        found = [part.ensembles.get(name) or part.fields.get(name) for part in parts]
        widths = {item and item.shape[1:] for item in found}
        if len(widths) > 1 and name in _OF_ALL_OR_NONE:
            warnings.append(
                Notice(Kind.FILES_DIFFER, f"not every file has the same {name}, so it is left out")
            )
        elif any(found) and name in ENSEMBLES:
            ensembles[name] = joined([part.ensembles[name] for part in parts])
        elif any(found):
            fields[name] = _joined_field(name, parts)

    def late_warnings(rows: Ints | slice) -> list[Notice]:
        pieces = rows_by_file(files, np.arange(ensembles["Yb"].shape[0])[rows])
        return [warning for file, own in pieces for warning in file.late_warnings(own)]

    layouts = " + ".join(dict.fromkeys(file.layout for file in files))
    merged = Contents(
        source,
        f"{layouts}, merged from {len(given)} files",
        ensembles,
        fields,
        warnings=warnings,
        notes=[*dict.fromkeys(note for file in given for note in file.notes)],
        remarks=[f"{file.source}: {remark}" for file in files for remark in file.remarks],
        possible_states=[name for file in files for name in file.possible_states],
        level_hint=max(file.level_hint for file in files),
        late_warnings=late_warnings,
        set_aside={name: why for file in files for name, why in file.set_aside.items()},
        has_only_moments=files[0].has_only_moments,
        cycles=Cycles.EACH_TIME
        if Cycles.EACH_TIME in {f.cycles for f in files}
        else Cycles.UNKNOWN,
        system=next(filter(None, (file.system for file in files)), None),
        files=files,
    )
    return _with_attributes(_with_shared(merged, given), given)


def rows_by_file(files: Sequence[Contents], rows: Ints) -> Iterator[tuple[Contents, Ints]]:
    """Pair each file with those of the merged observations `rows` that came from it.

    `rows` must ascend. The indices that are returned count from the start of each file.
    """
    starts = np.cumsum([0, *(file.rows for file in files[:-1])])
    shares = np.split(rows, np.searchsorted(rows, starts[1:]))
    return zip(files, map(np.subtract, shares, starts), strict=True)


def _check_fit(file: Contents, first: Contents) -> None:
    if file.has_only_moments != first.has_only_moments:
        raise InputError(f"only one of it and {first.source} stores members; use --pool")
    if file.local_matrices:
        raise InputError("local matrices cannot be merged")
    check_shapes(file)
    if file.members != first.members:
        raise InputError(f"it has {file.members} members, but {first.source} has {first.members}")


def _each_file_s_warnings(files: Sequence[Contents]) -> list[Notice]:
    """Return the files' warnings, including doubts on units and flags that a merge would hide."""
    sources: dict[Notice, list[str]] = {}
    for file in files:
        on_flags = qc_warnings(file, fails_qc(file))
        on_units = [*pressure_warnings(file, "obs"), *unread_time_warnings(file)]
        for warning in (*on_units, *file.warnings, *on_flags):
            sources.setdefault(warning, []).append(file.source)
    named = []
    for warning, (first, *others) in sources.items():
        where = f"{first} and {len(others)} more" if others else first
        # Each file keeps its own topic, or its warning would pass for a repeat of another's.
        topic = warning.topic and f"{first}: {warning.topic}"
        named.append(Notice(warning.kind, f"{where}: {warning}", topic))
    return named


def _joined_field(name: str, parts: Sequence[Contents]) -> Field:
    """Concatenate the files' dataset `name`, as text if any file stores it as text."""
    found = [part.fields[name] for part in parts if part.has(name)]
    periods = {each.attributes.get("period") for each in found}
    if len(periods) > 1 or (name == "obs_coords" and any(part.has("obs_lat") for part in parts)):
        raise InputError("the files differ in their geometry or period, so they cannot be merged")
    is_text = any(each.is_text for each in found)

    def rows_of(part: Contents) -> Array:
        if (own := part.fields.get(name)) is None:
            blank = "" if is_text else _BLANKS.get(name, np.nan)
            return np.full((part.rows, *found[0].shape[1:]), blank, object if is_text else float)
        return own.labels(part.rows, part.owner).texts() if is_text else own.numbers()

    # Units that one file leaves unsaid stay in doubt.
    meaning = min(found, key=lambda each: len(each.units)).meaning
    return Field(name, np.concatenate(list(map(rows_of, parts))), meaning)


def _joined_errors(files: Sequence[Contents]) -> dict[str, Field]:
    errors = []
    for file in files:
        with about(file.source):
            errors.append(read_errors(file))
    std = np.concatenate([each for each, _ in errors])
    if not any(covariance for _, covariance in errors):
        return {"obs_std": Field("obs_std", std)}

    def blocks() -> Floats:
        from scipy.linalg import block_diag

        return block_diag(*(full.numbers() if full else np.diag(s**2) for s, full in errors))

    return {"R": Field("R", Computed((len(std),) * 2, blocks))}


def _holders(name: str, holders: Sequence[Contents]) -> list[Contents]:
    """Return the files that may supply the dataset or attribute `name` to a merged cycle.

    `holders` are the files that have `name`, already cut to one assimilation cycle. Those with
    observations left are returned. Failing that, a file qualifies if it is the only holder, never
    had observations, or stores `name` with a time axis.
    """
    own = [file for file in holders if file.rows]
    others = [f for f in holders if len(holders) == 1 or not f.whole.rows or is_timed(f, name)]
    return own or others


def _with_shared(merged: Contents, given: Sequence[Contents]) -> Contents:
    for name in (name for name, dataset in DATASETS.items() if dataset.rows is not Of.OBS):
        if not (files := _holders(name, [file for file in given if file.has(name)])):
            continue
        first = files[0]
        merged = replace(
            merged,
            ensembles={**merged.ensembles, **_only(name, first.ensembles)},
            fields={**merged.fields, **_only(name, first.fields)},
            states={**merged.states, **_only(name, first.states)},
        )
        is_doubted = name in STATES or (name in ("T", "inflation") and _differ(name, files))
        if len(files) > 1 and is_doubted:
            merged = merged.with_warnings(
                Notice(
                    Kind.FILES_DIFFER,
                    f"several files have their own {name}; that of {first.source} is used",
                )
            )
    return merged


def _only(name: str, items: Mapping[str, Any]) -> dict[str, Any]:
    return {name: items[name]} if name in items else {}


def _differ(name: str, files: Sequence[Contents]) -> bool:
    first, *others = (file.fields[name] for file in files)
    return any(not np.array_equal(first.numbers(), o.numbers(), equal_nan=True) for o in others)


def _with_attributes(merged: Contents, given: Sequence[Contents]) -> Contents:
    attributes, warnings = {}, []
    for name in dict.fromkeys(name for file in given for name in file.attributes):
        files = _holders(name, [file for file in given if name in file.attributes])
        if len({as_text(file.attributes[name]) for file in files}) > 1:
            warnings.append(
                Notice(
                    Kind.FILES_DIFFER,
                    f"the files disagree on the attribute {name}, so it is ignored",
                )
            )
        elif files:
            attributes[name] = files[0].attributes[name]
    return replace(merged, attributes=attributes).with_warnings(*warnings)
