"""The feedback files of DWD's KENDA: a header for each report, and a row for each observation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.calendars import moment
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import GOOD, Field, as_text
from etmtool.dumps.formats import Format
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.screening.quality import clauses_on
from etmtool.errors import InputError

_SYSTEMS = {1: "SYNOP", 2: "AIREP", 3: "SATOB", 4: "DRIBU", 5: "TEMP", 6: "PILOT", 7: "SATEM"}
_SYSTEMS |= {9: "SCATT", 10: "RAD", 11: "GPSRO", 12: "GPSGB", 13: "RADAR"}
_QUANTITIES = {2: "T", 3: "U", 4: "V", 7: "Q", 29: "RH", 39: "T2M", 41: "U10M", 42: "V10M"}
_QUANTITIES |= {58: "RH2M", 110: "PS", 119: "RAWBT", 162: "BENDANG", 192: "RREFL"}
_QUANTITIES |= {193: "RADVEL", 245: "ZPD", 1: "GEOPOT", 118: "REFL"}
_STATES = {
    0: "accepted",
    1: "active",
    3: "merged into a report of several levels",
    5: "passive: only monitored",
    7: "rejected",
    9: "passive and rejected",
    11: "without a model equivalent",
    13: "dismissed",
}
_RADIANCES = 10  # the obstype of radiances
_FIRST_GUESS, _ANALYSIS, _LINEAR_ANALYSIS = 1, 3, 5
_LEVEL_IS_PRESSURE = 251


def _is_feedback(container: Container) -> bool:
    names = container.tree.datasets.keys() if container.tree else set[str]()
    return names >= {"i_body", "l_body", "e_o"}


class _Feedback:
    """A reader of a KENDA feedback file, which holds reports and the observations in them.

    Its arrays are padded, so only the first n_hdr reports and n_body observations are read.
    """

    def __init__(self, tree: Tree) -> None:
        self.datasets, root = tree.datasets, Field("the file", None, tree.root)
        counts = [root.number_attribute(name) for name in ("n_hdr", "n_body")]
        if not all(len(count) == 1 and count[0] >= 0 for count in counts):
            raise InputError("this feedback file lacks the attributes n_hdr and n_body")
        self._headers, self.rows = (int(count[0]) for count in counts)
        starts, lengths = (
            np.nan_to_num(self._first(name, self._headers)).astype(int)
            for name in ("i_body", "l_body")
        )
        if (
            (lengths < 0) | ((lengths > 0) & ((starts < 1) | (starts + lengths - 1 > self.rows)))
        ).any():
            raise InputError(f"i_body and l_body point outside the file's {self.rows:,} rows")
        self.header_of: Ints = np.full(self.rows, -1)
        offsets = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        self.header_of[np.repeat(starts - 1, lengths) + offsets] = np.repeat(
            np.arange(self._headers), lengths
        )

    def dataset(self, name: str) -> Field:
        if name not in self.datasets:
            raise InputError(f"this feedback file has no dataset {name}")
        return self.datasets[name]

    def _first(self, name: str, count: int) -> Floats:
        found = self.dataset(name)
        if len(found.shape) != 1 or found.size < count:
            raise InputError(f"{found} must have at least {count:,} entries")
        return found.numbers(np.s_[:count])

    def body(self, name: str, *, required: bool = True) -> Floats:
        is_there = required or name in self.datasets
        return self._first(name, self.rows) if is_there else np.full(self.rows, np.nan)

    def header(self, name: str, *, required: bool = True) -> Floats:
        """Return the per-report variable `name`, repeated for each observation of the report.

        An observation in no report gets NaN. All do if the variable is absent and not `required`.
        """
        if not (required or name in self.datasets):
            return np.full(self.rows, np.nan)
        return np.append(self._first(name, self._headers), np.nan)[self.header_of]

    def ensemble(self, run_type: int) -> Ensemble | None:
        if "veri_data" not in self.datasets:
            return None
        stored, numbers = self.dataset("veri_data"), self.dataset("veri_ens_member").numbers()
        if len(stored.shape) != 2 or stored.shape[0] != len(numbers) or stored.shape[1] < self.rows:
            raise InputError(f"{stored} must be (d_veri, d_body)")
        chosen = np.flatnonzero(
            (numbers > 0) & (self._first("veri_run_type", len(numbers)) == run_type)
        )
        chosen, name = chosen[np.argsort(numbers[chosen])], f"veri_data of run type {run_type}"
        if len(set(numbers[chosen])) < len(chosen):
            raise InputError(f"{name} has a member twice, as from several forecasts")

        def read(rows: slice) -> Floats:
            return np.ascontiguousarray(stored.numbers((slice(None), rows))[chosen].T)

        found = Ensemble(name, (self.rows, len(chosen)), read, stored.is_single)
        return replace(found, numbers=tuple(map(int, numbers[chosen]))) if len(chosen) else None


def _read(container: Container, options: ReadOptions) -> Contents:
    assert container.tree is not None
    file = _Feedback(container.tree)
    if not (background := file.ensemble(_FIRST_GUESS)):
        raise InputError(
            "this feedback file has no first guess of the members; use the ekf file that the "
            "LETKF writes"
        )
    ensembles, fields, set_aside = {"Yb": background}, {}, {}
    # The linear analysis is the one that the filter's transform made.
    if posterior := file.ensemble(_LINEAR_ANALYSIS) or file.ensemble(_ANALYSIS):
        if posterior.numbers == background.numbers:
            ensembles["Ya"] = posterior
        else:
            set_aside["Ya"] = "the analysis has other members than the first guess"
    fields["y"], fields["obs_std"] = Field("obs", file.body("obs")), Field("e_o", file.body("e_o"))
    fields["obs_qc"] = Field(
        "state", np.where(file.header_of < 0, np.nan, file.body("state")), {GOOD: (0, 1)}
    )
    fields["obs_type"] = Field("obstype and varno", _types(file))
    fields["obs_id"] = Field("header", file.header_of + 1)
    for name in ("lat", "lon"):
        own = file.body(f"d{name}", required=False)
        fields[f"obs_{name}"] = Field(
            name, np.where(np.isnan(own), file.header(name), own), {"units": "degrees"}
        )
    level, kind, pressure = (
        file.body(name, required=False) for name in ("level", "level_typ", "plevel")
    )
    pressure = np.where(np.isnan(pressure) & (kind == _LEVEL_IS_PRESSURE), level, pressure)
    if np.isfinite(pressure).any():
        fields["obs_pressure"] = Field("plevel", pressure, {"units": "Pa"})
    if (date := _reference_time(container.tree.root)) and "time" in file.datasets:
        fields["obs_time"] = Field("time", file.header("time"), {"units": f"minutes since {date}"})
    contents = Contents(container.name.text, "KENDA feedback", ensembles, fields)
    contents = replace(contents, flag_meanings=clauses_on("state", _STATES))
    return replace(contents, set_aside=set_aside, remarks=_radii(file), cycles=Cycles.ONE)


def _reference_time(root: Mapping[str, object]) -> object:
    day, clock = (as_text(root.get(f"verification_ref_{part}", "")) for part in ("date", "time"))
    return moment(day + clock.zfill(4))


def _radii(file: _Feedback) -> list[str]:
    """Return a list of one sentence on the file's localization radii, or [] if it has none."""
    parts = []
    for name in filter(file.datasets.__contains__, ("h_loc", "v_loc")):
        is_by_header = file.dataset(name).dimensions == file.dataset("i_body").dimensions != ()
        values = file.header(name) if is_by_header else file.body(name)
        if (values := values[values > 0]).size:
            ends = dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max()))
            parts.append(f"{name} {' to '.join(ends)} {file.dataset(name).units}".strip())
    radii = " and ".join(parts)
    return (
        [f"The filter's own radii are {radii}; their convention is unconfirmed."] if parts else []
    )


def _types(file: _Feedback) -> Array:
    """Return each row's type, SYSTEM_QUANTITY, with the instrument and channel of a radiance."""
    system = file.header("obstype")
    own = [file.header("instype", required=False), file.body("level", required=False)]
    has_channel = (system == _RADIANCES) & np.isfinite(own[1])
    codes = np.column_stack(
        [system, file.body("varno"), has_channel, *np.where(has_channel, own, 0)]
    )
    distinct, of_row = np.unique(np.nan_to_num(codes).astype(int), axis=0, return_inverse=True)
    names = []
    for obstype, varno, is_radiance, instrument, channel in distinct.tolist():
        name = f"{_SYSTEMS.get(obstype, obstype)}_{_QUANTITIES.get(varno, varno)}"
        names.append(f"{name}_inst{max(instrument, 0)}_ch{channel}" if is_radiance else name)
    return np.array(names, object)[of_row.ravel()]


FORMAT = Format(_is_feedback, _read)
