"""A run of the EnKF, through its namelist: which diag files it read, and what it used of them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from glob import escape, glob
from pathlib import Path

import numpy as np

from etmtool.arrays import Mask, spans
from etmtool.dumps.configuration import Configuration, located, not_modelled, with_scheme
from etmtool.dumps.containers.namelist import Group, Namelist
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.text import text_in
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Field, rejections
from etmtool.dumps.formats.gsi.keys import GROUP, unmodelled
from etmtool.dumps.formats.gsi.kinds import CONVENTIONAL, LAYOUT, MOST_OZONE_PASCALS, OZONE, kind_of
from etmtool.dumps.formats.gsi.neighbours import member_files
from etmtool.dumps.formats.gsi.settings import filter_settings
from etmtool.dumps.screening.obs_errors import read_errors
from etmtool.dumps.screening.quality import fails_qc
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_MOST_SENSORS = 1000
_NO_TOLERANCE = 1e20  # a `sprd_tol` this large rejects nothing
_BY_KIND = ("saterrfact", "lnsigcutoffsat", "lnsigcutoffps")


def configuration(container: Container) -> Configuration | None:
    namelist = Namelist(text_in(container.path))
    if GROUP not in namelist:
        return None
    run = _Run(
        container.name.file,
        namelist.group(GROUP),
        ozone=_sensors(namelist.group("ozobs_enkf"), "sattypes_oz"),
        radiances=_sensors(namelist.group("satobs_enkf"), "sattypes_rad"),
    )
    return Configuration(run.describe, files=run.files, adapt=run.as_used)


def _sensors(group: Group, key: str) -> list[str]:
    return list(dict.fromkeys(filter(None, group.texts(key, [""] * _MOST_SENSORS))))


@dataclass(frozen=True)
class _Run:
    path: str
    group: Group
    ozone: Sequence[str]
    radiances: Sequence[str]

    @property
    def kinds(self) -> list[str]:
        """The kinds of diag file that the EnKF looks for, in the order of assimilation."""
        return list(dict.fromkeys([*CONVENTIONAL, *self.ozone, *self.radiances]))

    @property
    def _tolerance(self) -> float:
        return self.group.positive("sprd_tol", _NO_TOLERANCE)

    def files(self) -> list[str]:
        date = self.group.text("datestring", "0000000000")
        beside = os.path.dirname(self.path)
        folders = [located(self.group.text("datapath", "."), beside), beside]
        for folder in folders:
            if paths := [path for kind in self.kinds for path in _diag_files(folder, kind, date)]:
                self._check_members(paths[0])
                return paths
        raise InputError(
            f"there are no netCDF files diag_*_ges.{date}_ensmean.nc4 of the kinds that it uses, "
            f"in {folders[0]} or beside it; --config takes only the filter's settings"
        )

    def _check_members(self, path: str) -> None:
        found = len(member_files(path)[1])
        if found and (stated := self.group.integer("nanals", found)) != found:
            reason = f"is {stated}, but {path} has {found} members' files; is it of this run?"
            raise self.group.error("nanals", reason)

    def as_used(self, file: Contents) -> Contents:
        """Return a diag file with its turn, and without the observations that the EnKF rejects."""
        if file.layout != LAYOUT:
            return file
        kind = kind_of(file.source)
        rejected = {
            f"the namelist does not list {kind}": np.full(file.rows, kind not in self.kinds),
            "the innovation exceeds sprd_tol spreads": self._is_too_far(file, kind),
        }
        if kind in self.kinds:
            file = replace(file, turn=f"{self.kinds.index(kind):04} {file.turn}")
        if kind in self.ozone and file.has("obs_pressure"):
            file = replace(file, warnings=[w for w in file.warnings if w.topic != OZONE])
            if not self.group.logical("modelspace_vloc", False):
                pascals = file.vector("obs_pressure")  # which the EnKF takes for hPa
                rejected["the EnKF skips ozone beyond 12 hPa"] = pascals > MOST_OZONE_PASCALS
                level = Field(file.fields["obs_pressure"].name, pascals, {"units": "hPa"})
                file = file.with_fields({"obs_pressure": level})
        return _with_flags(file, rejected)

    def _is_too_far(self, file: Contents, kind: str) -> Mask:
        """Mark the innovations that exceed `sprd_tol` total spreads."""
        is_too_far = np.zeros(file.rows, bool)
        if (tolerance := self._tolerance) >= _NO_TOLERANCE:
            return is_too_far
        if not file.has("y"):
            raise self.group.error("sprd_tol", "needs the diag file's own y; leave out --map d")
        factor = self.group.positive("saterrfact", 1) if kind in self.radiances else 1
        background, observed = file.ensembles["Yb"], file.vector("y")
        with np.errstate(all="ignore"):  # in rows that are rejected anyway
            error_variance = factor * read_errors(file)[0] ** 2
            for rows in spans(*background.shape):
                members = background.values(rows)
                spread = np.sqrt(members.var(axis=1, ddof=1) + error_variance[rows])
                is_too_far[rows] = abs(observed[rows] - members.mean(axis=1)) > tolerance * spread
        return is_too_far

    def describe(self, contents: Contents) -> Contents:
        names = contents.type_names
        present = [
            kind
            for kind in self.kinds
            if any(name == kind or name.startswith(f"{kind}_") for name in names)
        ]
        radiances = [kind for kind in present if kind in self.radiances]
        settings, warnings = filter_settings(self.path, self.group, present, radiances)
        has_ozone = any(kind in self.ozone for kind in present)
        warnings += unmodelled(self.path, self.group, present, has_ozone=has_ozone)
        are_diag_files = all(file.layout == LAYOUT for file in contents.files or [contents])
        if not are_diag_files and self._tolerance < _NO_TOLERANCE:
            warnings.append(not_modelled(self.path, "outside diag files, sprd_tol"))
        if not are_diag_files and not present:
            by_kind = [key for key in self.group.values if key.startswith(_BY_KIND)]
            warnings += [not_modelled(self.path, f"without GSI's types, {key}") for key in by_kind]
        if self.group.logical("cliptracers", True):
            text = "Xa is written without cliptracers, by which GSI keeps its tracers positive"
            contents = replace(contents, xa_warnings=(Notice(Kind.APPROXIMATION, text),))
        return with_scheme(contents, settings, warnings)


def _with_flags(file: Contents, rejected: Mapping[str, Mask]) -> Contents:
    """Give the rows of each reason a flag of their own, from 2, which --qc-good can name."""
    stored = file.fields["obs_qc"]
    if not file.flag_meanings:  # --map gave flags that may be any numbers
        stored = rejections(stored.name, fails_qc(file))
    meanings = dict(enumerate(rejected, 2))
    flags = np.select(list(rejected.values()), list(meanings), stored.numbers())
    file = file.with_fields({"obs_qc": Field(stored.name, flags, stored.meaning)})
    return replace(file, flag_meanings={**file.flag_meanings, **meanings})


def _diag_files(folder: str, kind: str, date: str) -> list[str]:
    """Return the mean's diag file of one kind, or else its pieces in the EnKF's working folder."""
    whole = str(Path(folder, f"diag_{kind}_ges.{date}_ensmean.nc4"))
    for path in filter(os.path.isfile, (whole, f"{whole}.gz")):
        return [path]
    pieces = os.path.join(escape(folder), "gsitmp_ensmean", f"pe*.{escape(kind)}_01.nc4")
    return sorted(glob(pieces))
