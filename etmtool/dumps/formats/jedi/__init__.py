"""JEDI's IODA observation files from LETKF and GETKF runs.

An observation is a cell that has an ObsValue. They are numbered by location, then by variable,
then by channel.
"""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from etmtool.arrays import Array, Floats, require_memory, spans
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.references import Reference, reference_in
from etmtool.dumps.containers.tree import within
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import GOOD, Computed, Field, as_text, rejections
from etmtool.dumps.datasets.members import numbered_members
from etmtool.dumps.formats import Format
from etmtool.dumps.formats.jedi.run import configuration
from etmtool.dumps.formats.jedi.settings import KEYS
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import EmptyFile, Lack, Uninterpreted
from etmtool.dumps.screening.quality import clauses_on
from etmtool.dumps.table import parse_map
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_GROUPS = {
    "y": ["DerivedObsValue", "ObsValue"],
    "obs_std": ["EffectiveError0", "DerivedObsError", "ObsError"],
    "obs_qc": ["EffectiveQC0"],
}
# The commonest of UFO's flags. Any other is shown by its number alone.
_FLAGS = {
    0: "passed",
    1: "passive: evaluated, but not assimilated",
    10: "a value is missing",
    11: "rejected in pre-processing",
    12: "out of bounds",
    13: "outside the domain of use",
    14: "blacklisted",
    15: "H(x) failed",
    16: "thinned",
    19: "too far from the first guess",
}
_CHANNELS = (
    "Channel",
    "nchans",
    "DerivedMetaData/sensorChannelNumber",
    "MetaData/sensorChannelNumber",
)
_DEPTHS = ("depth", "depthBelowWaterSurface")
_METADATA = {
    "obs_lat": ("latitude",),
    "obs_lon": ("longitude",),
    "obs_pressure": ("pressure", "air_pressure"),
    "obs_height": ("height", *_DEPTHS),
    "obs_time": ("dateTime",),
}


def _is_ioda(container: Container) -> bool:
    """Return True for a file in JEDI's IODA format, unless the user named a group in it."""
    tree = container.tree
    if tree is None or container.name.group is not None:
        return False
    has_values = bool({"ObsValue/", "DerivedObsValue/"} & tree.attributes.keys())
    return (
        "_ioda_layout" in tree.attributes[""] or has_values or _is_empty(tree.datasets, "Location")
    )


def _is_empty(datasets: Mapping[str, Field], *needed: str) -> bool:
    """Return True if all `needed` names are in `datasets`, and all but channel lists are empty."""
    others = [found for path, found in datasets.items() if not re.search("(?i)chan", path)]
    return datasets.keys() >= set(needed) and all(not f.is_broken and not f.size for f in others)


def _claims(name: str, reference: Reference, container: Container) -> bool:
    """Return True if the IODA reader itself handles the option --map `name`=`reference`.

    It does for an analysis ensemble such as Ya=FILE:hofx1_*, whose members are HDF5 groups.
    """
    return name == "Ya" and bool(re.fullmatch(r"hofx\d*_\*", reference.datasets[0]))


def _read(container: Container, options: ReadOptions) -> Contents:
    """Read an IODA file. --map may name other groups for y, obs_std and obs_qc."""
    tree, mapped = container.tree, parse_map(options.get("map", ()))
    assert tree is not None
    datasets, groups = tree.datasets, [group.rstrip("/") for group in tree.attributes]
    prior = numbered_members(groups, "hofx0_")
    if _is_empty(datasets) and not (prior and within(datasets, "ObsValue/")):
        raise EmptyFile("this IODA file has no observations, as when its instrument was absent")
    if not prior:
        raise Uninterpreted(
            "this IODA file has no ensemble members (groups hofx0_1, hofx0_2, ...); "
            "use the output of an LETKF or GETKF run",
            within(datasets, "ObsValue/"),
            Lack.MEMBERS,
        )
    cells = _Cells(datasets, list(within(datasets, f"{prior[min(prior)]}/")))
    ensembles = {"Yb": cells.ensemble("hofx0_*", prior)}
    posterior = numbered_members(groups, "hofx1_")
    second = "Ya" in mapped and reference_in("Ya", mapped["Ya"], container)
    if isinstance(second, Reference):
        ensembles["Ya"] = _posterior_in(second, container, cells)
    elif posterior:
        ensembles["Ya"] = cells.ensemble("hofx1_*", posterior)
    modes = sorted({int(m[1]) for g in groups if (m := re.fullmatch(r"hofxm0_(\d+)_\d+", g))})
    if modes:
        every: list[str] = []
        for mode in range(min(modes[0], 1), modes[-1] + 1):
            if len(members := numbered_members(groups, f"hofxm0_{mode}_")) != len(prior):
                raise InputError(f"the mode hofxm0_{mode}_* needs all {len(prior)} members")
            every += members.values()
        ensembles["Yb_mod"] = cells.ensemble("hofxm0_*", dict(enumerate(every, 1)))
    fields, warnings = _values(cells, groups, mapped, has_posterior=bool(posterior))
    if modes:  # the GETKF takes this from its modulated members, and not their own mean
        means = Computed(cells.location.shape, partial(_means, ensembles["Yb"]))
        fields["yb_mod_mean"] = Field("the mean of hofx0_*", means)
    types, is_numbered = cells.types()
    fields["obs_type"] = Field("variables and channels", types)
    notes = [] if is_numbered else ["The file does not number its channels, so they count from 1."]
    fields["obs_id"] = Field("Location", cells.location)
    for name, spellings in _METADATA.items():
        paths = [f"{derived}MetaData/{each}" for each in spellings for derived in ("Derived", "")]
        if stored := next((datasets[path] for path in paths if path in datasets), None):
            fields[name] = cells.by_location(stored)
    contents = Contents(container.name.text, "JEDI IODA", ensembles, fields, {}, warnings, notes)
    return replace(contents, flag_meanings=_meanings(fields["obs_qc"].name, groups))


def _meanings(name: str, groups: Sequence[str]) -> dict[int, str]:
    if name not in groups:  # `_values` made the flags
        return {0: "the error is there", 1: f"a {name} marks a rejection"}
    return clauses_on(name, _FLAGS) if name.startswith("EffectiveQC") else {}


def _means(ensemble: Ensemble) -> Floats:
    blocks = (ensemble.values(rows).mean(axis=1) for rows in spans(*ensemble.shape))
    return np.concatenate([np.empty(0), *blocks])


def _values(
    cells: "_Cells", groups: Sequence[str], mapped: Mapping[str, str], *, has_posterior: bool
) -> tuple[dict[str, Field], list[Notice]]:
    """Return an IODA file's observed values, errors and QC flags, and a list of warnings.

    The datasets are keyed y, obs_std and obs_qc, and read through `cells`. `groups` lists the
    file's groups, and `mapped` has the user's choice of group for any key. `has_posterior` says
    that JEDI also evaluated the analysis, which may have overwritten the errors.
    """
    chosen = {name: [mapped[name].strip("/")] for name in _GROUPS if name in mapped}
    for name, (group,) in chosen.items():
        if group not in groups:
            raise InputError(
                f"--map {name}={group}: in an IODA file it takes a group, and there is none such"
            )
    # The linear observer writes neither group, and overwrites ObsError but not the derived one.
    is_linear = not {"EffectiveError0", "EffectiveQC0"} & set(groups)
    usual = _GROUPS | ({"obs_std": ["ObsError", "DerivedObsError"]} if is_linear else {})
    fields = {name: cells.field(chosen.get(name, usual[name])) for name in ("y", "obs_std")}
    warnings = []
    hints = {
        name: f"; --map {name}={group} uses that group" if group in groups else ""
        for name, group in (("obs_std", "EffectiveError"), ("obs_qc", "EffectiveQC"))
    }
    if "obs_std" not in chosen and "EffectiveError0" not in groups:
        if hints["obs_std"]:
            warnings.append(
                Notice(
                    Kind.GUESSED,
                    "there is no group EffectiveError0, so the errors are "
                    f"{fields['obs_std'].name}{hints['obs_std']}",
                )
            )
        elif is_linear and has_posterior:
            warnings.append(
                Notice(
                    Kind.GUESSED,
                    "the errors are ObsError, which the posterior pass overwrote: they may "
                    "differ from the analysis'",
                )
            )
    if "obs_qc" in chosen or "EffectiveQC0" in groups:
        flags = cells.field(chosen.get("obs_qc", usual["obs_qc"]), absent=0)
        fields["obs_qc"] = replace(flags, attributes={GOOD: 0})
    else:
        errors = fields["obs_std"]
        fields["obs_qc"] = rejections(f"missing {errors.name}", np.isnan(errors.numbers()))
        warnings.append(
            Notice(
                Kind.GUESSED,
                "there is no group EffectiveQC0, so only an observation with no error fails "
                f"QC{hints['obs_qc']}",
            )
        )
    return fields, warnings


def _posterior_in(reference: Reference, container: Container, cells: "_Cells") -> Ensemble:
    tree, prefix = container.files.tree(reference.file), reference.datasets[0].removesuffix("*")
    if not (members := numbered_members([group.rstrip("/") for group in tree.attributes], prefix)):
        raise InputError(f"{reference.file} has no groups {prefix}*")
    for path in ("MetaData/latitude", "MetaData/longitude"):
        both = [
            each.datasets[path].numbers()
            for each in (tree, container.tree)
            if each and path in each.datasets
        ]
        if len(both) == 2 and not np.array_equal(both[0], both[1], equal_nan=True):
            raise InputError(
                f"{reference.file} does not have this file's locations, in their order"
            )
    return cells.in_file(tree.datasets).ensemble(f"{reference.file}:{prefix}*", members)


class _Cells:
    """The observations of a file, as cells of a table of locations × (variable, channel)."""

    def __init__(self, datasets: Mapping[str, Field], variables: Sequence[str]) -> None:
        self._datasets = datasets
        self._shapes = {
            name: self._dataset(self._path(_GROUPS["y"], name)).shape for name in variables
        }
        counts = {shape[:1] for shape in self._shapes.values()}
        if len(counts) != 1 or any(len(shape) not in (1, 2) for shape in self._shapes.values()):
            raise InputError(f"ObsValue must be (Location,) or (Location, Channel): {self._shapes}")
        (self._locations,) = counts.pop()
        self._widths = [(*shape, 1)[1] for shape in self._shapes.values()]
        require_memory(48 * self._locations * sum(self._widths), "ObsValue")
        values = self._table(_GROUPS["y"], slice(0, self._locations))
        self.location, self._column = np.nonzero(~np.isnan(values))

    def in_file(self, datasets: Mapping[str, Field]) -> "_Cells":
        """Return a copy that reads the same observations from `datasets`, of another IODA file."""
        other = copy(self)
        other._datasets = datasets
        return other

    def _path(self, groups: Sequence[str], variable: str) -> str:
        paths = [f"{group}/{variable}" for group in groups]
        return next((path for path in paths if path in self._datasets), paths[-1])

    def _dataset(self, path: str) -> Field:
        if path not in self._datasets:
            raise InputError(f"this IODA file has no dataset {path}")
        return self._datasets[path]

    def _table(
        self, groups: Sequence[str], locations: slice, absent: float | None = None
    ) -> Floats:
        """Return the values at some `locations`, with a column for each variable and channel.

        Each variable comes from the first of the IODA `groups` that has it. One that none has is
        filled with the value `absent`, or raises InputError if that is None.
        """
        parts, count = [], locations.stop - locations.start
        for (name, shape), width in zip(self._shapes.items(), self._widths, strict=True):
            path = self._path(groups, name)
            if path not in self._datasets and absent is not None:
                parts.append(np.full((count, width), absent))
                continue
            stored = self._dataset(path)
            if stored.shape != shape:
                raise InputError(f"{stored} must match ObsValue/{name} of shape {shape}")
            parts.append(stored.numbers(locations).reshape(count, width))
        return np.hstack(parts)

    def _read(self, groups: Sequence[str], rows: slice, absent: float | None = None) -> Floats:
        location = self.location[rows]
        if len(location) == 0:
            return np.empty(0)
        table = self._table(groups, slice(int(location[0]), int(location[-1]) + 1), absent)
        return table[location - location[0], self._column[rows]]

    def field(self, groups: Sequence[str], absent: float | None = None) -> Field:
        name = next((group for group in groups if within(self._datasets, f"{group}/")), groups[-1])
        return Field(
            name, Computed(self.location.shape, lambda: self._read(groups, np.s_[:], absent))
        )

    def ensemble(self, name: str, members: Mapping[int, str]) -> Ensemble:
        """Return the ensemble at these observations, as (observations, members), read on demand.

        `members` maps each member's number to the IODA group that holds its values.
        """
        groups = list(members.values())

        def read(rows: slice) -> Floats:
            return np.ascontiguousarray(np.array([self._read([group], rows) for group in groups]).T)

        is_single = any(f.is_single for f in within(self._datasets, f"{groups[0]}/").values())
        shape = len(self.location), len(groups)
        return Ensemble(name, shape, read, is_single, numbers=tuple(members))

    def by_location(self, stored: Field) -> Field:
        def read() -> Floats:
            if stored.shape == (self._locations, sum(self._widths)):
                return stored.numbers()[self.location, self._column]
            return stored.vector(self._locations, "Location")[self.location]

        sense = {"positive": "down"} if stored.name.endswith(_DEPTHS) else {}
        return Field(stored.name, Computed(self.location.shape, read), stored.meaning | sense)

    def _channels(self, count: int) -> list[str] | None:
        """Return the numbers of an instrument's `count` channels as text.

        They come from the first channel dataset with `count` distinct numbers, listed once or for
        each location. Return None if there is no such dataset.
        """
        for path in filter(self._datasets.__contains__, _CHANNELS):
            numbers = self._datasets[path].numbers()
            if numbers.shape[-1:] == (count,) and numbers.size:
                found = np.fmax.reduce(numbers.reshape(-1, count))
                if len(set(found)) == count and np.isfinite(found).all() and found.any():
                    return list(map(as_text, found))
        return None

    def types(self) -> tuple[Array, bool]:
        """Return each observation's type, and whether the file gives all its channels a number."""
        names, is_numbered = [], True
        for name, shape in self._shapes.items():
            if len(shape) == 1:
                names.append(name)
                continue
            if (channels := self._channels(shape[1])) is None:
                channels, is_numbered = [str(number + 1) for number in range(shape[1])], False
            names += [f"{name}_{channel}" for channel in channels]
        return np.array(names, dtype=object)[self._column], is_numbered


FORMAT = Format(
    _is_ioda, _read, claims=_claims, maps=_GROUPS, configuration=configuration, keys=KEYS
)
