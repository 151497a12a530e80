"""Describe a file that is not understood, and propose a --map to try."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto

from etmtool.dumps.datasets.fields import Field
from etmtool.errors import InputError

_BACKGROUND = re.compile(r"hx|hofx|yb|prior|model_?eq|(^|/)he$", re.IGNORECASE)
# A departure is no member, nor is a posterior.
_NO_BACKGROUND = re.compile(
    r"minus|om[bfa]|o[-_][bfa]\b|depart|innov|resid|hx_?a|ya\b|post|anal|cov|err|jacob|bias|inf_|infl",
    re.IGNORECASE,
)
# An original error is not the one that was used, and the ensemble's spread is no error.
_NOT_AS_USED = re.compile(
    r"orig|input|raw|initial|inv|minus|depart|spread|background|ens|prior|post|_[fab]$"
)
_EITHER = "R or obs_std"
_HINTS = {
    "obs_std": r"std|sd\b|sigma",
    "R": r"err.*var|var.*err|variance|obs_?var$|cov|^r$",
    _EITHER: r"err",
    "obs_lat": r"(^|_)lat(itude)?s?($|_)",
    "obs_lon": r"(^|_)lon(gitude)?s?($|_)",
    "obs_pressure": r"(^|_)pres(s|sure)?($|_)",
    "obs_qc": r"qc",
    "y": r"val(ue)?s?$|^yo?$|^obs(ervations?)?$",
}


class Lack(Enum):
    """The reason why a file cannot be read as a dump."""

    BACKGROUND = auto()  # no dataset is known to be Yb
    DATASET = auto()  # another required dataset was not found
    CHOICE = auto()  # a dataset could mean several things, or several could mean one
    MEMBERS = auto()  # a known system stored no members, and no --map can help
    OBSERVATIONS = auto()  # the file is a model state, which a dump can take by --map


class EmptyFile(InputError):
    """The error for a file with no observations and no ensemble, as an absent instrument leaves."""


class Uninterpreted(InputError):
    """A file that opens, but in which the datasets that a dump needs cannot be identified."""

    def __init__(
        self,
        message: str,
        datasets: Mapping[str, Field],
        lack: Lack = Lack.CHOICE,
        proposal: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.lack = lack
        self.datasets = [describe(found) for found in datasets.values()]
        self.proposal, self.candidates = list(proposal), dict[str, list[str]]()
        if lack not in (Lack.MEMBERS, Lack.OBSERVATIONS):
            self.proposal, self.candidates = propose_map(datasets)


def describe(found: Field) -> dict[str, str]:
    if found.is_broken:
        return {"path": found.name, "shape": "", "dtype": "broken link"}
    kind = "text" if found.is_text else found.data.dtype.name
    return {"path": found.name, "shape": str(found.shape), "dtype": kind}


def propose_map(datasets: Mapping[str, Field]) -> tuple[list[str], dict[str, list[str]]]:
    """Guess each dataset's role from names and shapes, to suggest --map options to the user.

    Return a list of ROLE=/path for the clear cases, such as "Yb=/hx" for the background ensemble,
    and a dict of the candidate paths for each unclear role.
    """
    numeric = {
        path: found
        for path, found in datasets.items()
        if describe(found)["dtype"].startswith(("float", "int", "uint"))
    }
    series: dict[str, list[Field]] = {}
    for path, found in numeric.items():
        series.setdefault(re.sub(r"[0-9]+", "*", path), []).append(found)
    shapes = {path: f.shape for path, f in numeric.items() if len(f.shape) > 1 and min(f.shape) > 1}
    shapes |= {form: (group[0].size,) for form, group in series.items() if len(group) > 2}
    ensembles = [path for path in shapes if not _NO_BACKGROUND.search(path)]
    named = [path for path in ensembles if _BACKGROUND.search(path)]
    choices = {"Yb": named or ensembles}
    extents = {1, *(extent for path in choices["Yb"] for extent in shapes[path])}
    for name, hint in _HINTS.items():
        taken = {path for paths in choices.values() for path in paths}
        choices[name] = [
            path
            for path, found in numeric.items()
            if re.search(hint, own := path.lower().rpartition("/")[2])
            and not _NOT_AS_USED.search(own)
            and path not in taken
            and (max(found.shape, default=1) in extents or not ensembles)
        ]
    if len(errors := choices["obs_std"] + choices["R"] + choices[_EITHER]) > 1:
        choices |= {"obs_std": [], "R": [], _EITHER: errors}
    sure = {name: paths for name, paths in choices.items() if len(paths) == 1 and name != _EITHER}
    sure = sure if len(named) == 1 else {}
    candidates = {name: paths for name, paths in choices.items() if paths and name not in sure}
    return [f"{name}=/{paths[0]}" for name, paths in sure.items()], candidates
