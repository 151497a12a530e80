"""The one table of a dump's datasets, its settings, and the --map that assigns the datasets."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from etmtool.dumps.datasets.fields import as_text
from etmtool.errors import UsageError
from etmtool.scheme.forms import Unreadable
from etmtool.scheme.settings import SETTINGS


class Of(StrEnum):
    """What a dataset's rows are: observations, state or forecast elements, or local analyses.

    The value is the prefix of the datasets with their positions, as in `obs_lat`.
    """

    OBS = "obs"
    STATE = "state"
    FORECAST = "forecast"
    ANALYSES = "transform"


@dataclass(frozen=True)
class Dataset:
    rows: Of
    has_members: bool = False
    is_result: bool = False  # it comes from the filter's own analysis, and so fits no subset

    @property
    def may_have_time_axis(self) -> bool:
        """True unless this dataset has a row per observation, where any time axis is flattened."""
        return self.rows is not Of.OBS


ERROR_NAMES = ("R", "obs_std", "obs_inv_std")
SUFFIXES = ("lat", "lon", "coords", "pressure", "height")
_VALUES = (
    "y",
    "d",
    "yb_mean",
    "yb_mod_mean",
    "obs_qc",
    "obs_type",
    "obs_time",
    "obs_id",
    "obs_order",
)
_OF_FORECAST = ("variable", "area", "layer_mass", "u", "v")
POSITIONS = {f"{rows}_{suffix}": Dataset(rows) for rows in Of for suffix in SUFFIXES}
DEPTHS = {f"{rows}_depth": Dataset(rows) for rows in (Of.OBS, Of.STATE, Of.FORECAST)}
DATASETS = {
    "Yb": Dataset(Of.OBS, has_members=True),
    "Ya": Dataset(Of.OBS, has_members=True, is_result=True),
    "Yb_mod": Dataset(Of.OBS, has_members=True),
    "Xb": Dataset(Of.STATE, has_members=True),
    "Xa": Dataset(Of.STATE, has_members=True, is_result=True),
    "Xb_mod": Dataset(Of.STATE, has_members=True),
    "Xf": Dataset(Of.FORECAST, has_members=True, is_result=True),
    **dict.fromkeys((*ERROR_NAMES, *_VALUES), Dataset(Of.OBS)),
    **POSITIONS,
    **DEPTHS,
    **dict.fromkeys(("e_new", "e_old", "norm_weight"), Dataset(Of.FORECAST, is_result=True)),
    **{f"forecast_{name}": Dataset(Of.FORECAST, is_result=True) for name in _OF_FORECAST},
    "T": Dataset(Of.ANALYSES, is_result=True),
    "H": Dataset(Of.OBS),
    "inflation": Dataset(Of.STATE),
    "r_factor": Dataset(Of.OBS),
}
ENSEMBLES = tuple(name for name, dataset in DATASETS.items() if dataset.has_members)
STATES = ("Xb", "Xa", "Xf")  # the ensembles that lie on a model's grid
OBS_MATRICES = ("H", "obs_coords")  # with a row for each observation, but no members
# The datasets with one value for each observation, unless an error is one number or a covariance.
OBS_VECTORS = tuple(
    name
    for name, dataset in DATASETS.items()
    if dataset.rows is Of.OBS and name not in (*ENSEMBLES, *OBS_MATRICES)
)
# A name that is mapped sets aside the datasets that it would compete with.
_RIVALS = (
    ERROR_NAMES,
    ("y", "d"),
    ("obs_lat", "obs_coords"),
    ("obs_lon", "obs_coords"),
    *((depth, depth.replace("depth", "height")) for depth in DEPTHS),
)
# The attributes that are read: the filter's settings, and two of the dump itself.
ATTRIBUTES = (*SETTINGS, "period", "lead_time")
_TYPESETTING = re.compile(r"\\(math[a-z]+|text[a-z]*|boldsymbol|bf|rm)|[\\^{}$()]")
_PRIMES = str.maketrans("\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}", "''")


def is_of_observations(name: str) -> bool:
    return DATASETS[name].rows is Of.OBS


def rivals_of(mapped: Collection[str]) -> set[str]:
    return {rival for rivals in _RIVALS if set(rivals) & set(mapped) for rival in rivals}


def settings_among(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Return those `attributes` that are known filter settings, under their standard names.

    Names match in any letter case and with - for _. IODA's marker `_ioda_layout` is kept too, and
    so are the observations' errors, by their exact names.
    """
    found = {as_text(name).lower().replace("-", "_"): name for name in attributes}
    kept = {
        name: attributes[found[name]] for name in (*ATTRIBUTES, "_ioda_layout") if name in found
    }
    return kept | {name: attributes[name] for name in ERROR_NAMES if name in attributes}


def plain(name: str) -> str:
    """Return a name in lower case, without underscores, hyphens or spaces.

    >>> plain("Obs_Err Var")
    'obserrvar'
    """
    return re.sub(r"[_\- ]", "", name.lower())


def with_typed_settings(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `attributes` with each of the filter's settings checked and parsed.

    >>> with_typed_settings({"max_obs": b"30", "period": 40})
    {'max_obs': 30, 'period': 40}
    """
    typed = dict(attributes)
    for name in typed.keys() & SETTINGS:
        text = attribute_text(attributes[name])
        try:
            typed[name] = SETTINGS[name].parse(text)
        except UsageError as error:
            typed[name] = Unreadable(text, str(error))
    return typed


def attribute_text(value: Any) -> str:
    """Return an attribute as text. The items of a list are shell words."""
    items = np.ravel(value).tolist()
    return as_text(items[0]) if len(items) == 1 else shlex.join(map(as_text, items))


def bare_name(path: str) -> str:
    r"""Return a dataset's name without its group and without marks of typesetting.

    >>> [bare_name(path) for path in ("ens/Y^{b}", r"$\mathbf{X}^b$", "Yᵇ′")]
    ['Yb', 'Xb', "Yb'"]
    """
    name = unicodedata.normalize("NFKC", path.rpartition("/")[2])
    return _TYPESETTING.sub("", name).translate(_PRIMES)


def parse_map(given: Mapping[str, str] | Sequence[str]) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = [(name, str(value)) for name, value in given.items()]
    else:
        texts = [given] if isinstance(given, str) else given
        # A comma separates pairs only where another NAME= follows it.
        parts = [part for text in texts for part in re.split(r",(?=\s*\w+=)", text)]
        pairs = [part.partition("=")[::2] for part in parts]
    known = {plain(name): name for name in DATASETS}
    for name, path in pairs:
        if plain(name) not in known or not path:
            raise UsageError(
                f"--map takes NAME=PATH with a native name such as Yb, R or obs_std, not {name!r}"
            )
    return {known[plain(name)]: path for name, path in pairs}
