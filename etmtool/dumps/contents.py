"""The form to which every format is brought: the datasets of the native dump, not yet screened."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, Literal

import numpy as np

from etmtool.arrays import Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import Field, Labels
from etmtool.errors import InputError
from etmtool.notices import Notice
from etmtool.scheme.settings import SETTINGS

# Given some rows, it returns the warnings about faults that showed only as they were read.
LateWarnings = Callable[[Ints | slice], list[Notice]]


class Cycles(Enum):
    """How a file divides into assimilation cycles: unknown, just one, or one per distinct time."""

    UNKNOWN = auto()
    ONE = auto()  # a single cycle, whatever its times look like
    EACH_TIME = auto()  # every distinct time is a cycle


@dataclass(frozen=True)
class Variable:
    """One variable of a model's state."""

    name: str
    stored: Field
    positions: Mapping[str, Field] = field(default_factory=dict)  # if its format knows them
    mask: Field | None = None  # 0 on land


@bundle
class Cut:
    """The origin of one cycle's data: the `whole` file, and the observation `rows` cut from it."""

    whole: "Contents"
    rows: Ints
    excluded: int = 0  # how many other rows the cycle's report counts as excluded


@bundle
class File:
    """An input file's ensembles, other datasets and attributes, with no observation dropped yet.

    Code outside `etmtool.dumps` uses this class. Its subclass `Contents` adds the reader's state.
    """

    source: str
    layout: str
    ensembles: Mapping[str, Ensemble]  # always has Yb
    fields: Mapping[str, Field]
    attributes: Mapping[str, Any] = field(default_factory=dict)  # with the settings parsed
    warnings: Sequence[Notice] = ()
    notes: Sequence[str] = ()  # on how the file was read
    remarks: Sequence[str] = ()  # notes that only `inspect` shows
    level_hint: str = ""  # how its system can give levels to the observations that lack one
    unused: Sequence[str] = ()  # the file's datasets that were not read
    possible_states: Sequence[str] = ()  # datasets that could be Xb, the likeliest first
    set_aside: Mapping[str, str] = field(default_factory=dict)  # why each dataset is unusable
    local_matrices: tuple[int, int] | None = None  # (N, p) if the rows are N padded analyses
    cycles: Cycles = Cycles.UNKNOWN
    split_time: str | None = None  # of the cycle that --split cut out
    system: Literal["DART", "EnKF-C"] | None = None  # set if reports use that system's terms
    xa_warnings: tuple[Notice, ...] = ()  # on how an Xa that we write differs from the system's

    @property
    def rows(self) -> int:
        return self.ensembles["Yb"].shape[0]

    @property
    def has_only_transforms(self) -> bool:
        return self.rows == 0 and self.fields.keys() >= {"T", "transform_coords"}


@bundle
class Contents(File):
    """A file's datasets and attributes, with the working state that the stages of reading need."""

    late_warnings: LateWarnings = lambda rows: []
    # Xb, Xa and Xf as they are stored. They become ensembles once the time is chosen.
    states: Mapping[str, list[Variable]] = field(default_factory=dict)
    files: Sequence["Contents"] = ()  # the files that were merged into this one
    cut: Cut | None = None
    at_surface: Mask | None = None  # for each row of a file as read, before any cut or merge
    has_only_moments: bool = False  # Yb and Ya are two stand-ins with the true mean and spread
    flag_meanings: Mapping[int, str] = field(default_factory=dict)  # of obs_qc, each as a clause
    turn: str = ""  # merged files are assimilated in the order of this text, or else as given

    @property
    def members(self) -> int:
        return self.ensembles["Yb"].members

    @property
    def owner(self) -> str:
        """The name and shape of the background ensemble Yb as text, for size-mismatch messages."""
        return str(self.ensembles["Yb"])

    @property
    def whole(self) -> "Contents":
        return self.cut.whole if self.cut else self

    @property
    def settings(self) -> dict[str, Any]:
        """The filter's settings that the file states, each parsed or else `Unreadable`."""
        return {name: value for name, value in self.attributes.items() if name in SETTINGS}

    @property
    def has_full_covariance(self) -> bool:
        return self.rows > 1 and self.has("R") and self.fields["R"].shape == (self.rows,) * 2

    @cached_property
    def type_names(self) -> tuple[str, ...]:
        return self.types().take(np.s_[:]).names

    def has(self, name: str) -> bool:
        return name in self.fields or name in self.ensembles or name in self.states

    def file_rows(self, rows: Ints) -> Ints:
        """Convert indices of this cycle's observations to the whole file's, which reports show."""
        return self.cut.rows[rows] if self.cut else rows

    def vector(self, name: str) -> Floats:
        """Read the dataset `name` as one number for each row, shape (rows,)."""
        return self.fields[name].vector(self.rows, self.owner)

    def one_of(self, *names: str) -> str | None:
        """Return which of the alternative fields `names` is there, or None.

        Raise InputError if several are, since they may contradict each other.
        """
        present = [name for name in names if name in self.fields]
        if len(present) > 1:
            raise InputError(f"both {present[0]} and {present[1]} are given; choose one with --map")
        return present[0] if present else None

    def types(self) -> Labels:
        if "obs_type" in self.fields:
            return self.fields["obs_type"].labels(self.rows, self.owner)
        return Labels(np.zeros(self.rows, np.int32), ("all",))

    def with_fields(self, fields: Mapping[str, Field]) -> "Contents":
        return replace(self, fields={**self.fields, **fields})

    def with_warnings(self, *warnings: Notice) -> "Contents":
        return replace(self, warnings=(*self.warnings, *warnings))

    def without(self, *names: str) -> "Contents":
        def kept(items: Mapping[str, Any]) -> dict[str, Any]:
            return {name: item for name, item in items.items() if name not in names}

        fields, ensembles, states = map(kept, (self.fields, self.ensembles, self.states))
        return replace(self, fields=fields, ensembles=ensembles, states=states)

    def setting_aside(self, name: str, reason: object) -> "Contents":
        return replace(self.without(name), set_aside={**self.set_aside, name: str(reason)})
