"""Describe a file that is not understood, and propose a --map to try."""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from etmtool.dumps.datasets.fields import Field, group_of
from etmtool.dumps.table import ERROR_NAMES, bare_name, rivals_of
from etmtool.errors import InputError

_BACKGROUND = re.compile(r"hx|hofx|y[_^{]*b|prior|background|model_?eq|(^|/)(he|y)$", re.IGNORECASE)
_LETTER_Y = re.compile(
    r"(d|δ|delta_?)?y([_' ]*([bf]|prime|(pert|anom|dev|ens|mem)[a-z]*+))*+'?", re.IGNORECASE
)
_AT_OBSERVATIONS = re.compile(r"hx|hofx|obs|model_?eq|^he$|^\W*(d|δ|delta_?)?y", re.IGNORECASE)
_STATE = re.compile(r"state|^\W*(d|δ|delta_?)?x", re.IGNORECASE)
# A departure is no member, nor is a posterior.
_NO_BACKGROUND = re.compile(
    r"minus|om[bfa]|o[-_][bfa]\b|depart|innov|resid|[xy][_^{']*a(\b|_)|post|anal|cov|err|jacob"
    r"|bias|inf_|infl",
    re.IGNORECASE,
)
_ANALYSIS_GROUP = re.compile(r"anal|post|updat|(^|[/_])an[al]?($|[/_])", re.IGNORECASE)
_OTHER_MODEL_GROUP = re.compile(r"prior|background|forecast|guess|truth", re.IGNORECASE)
# The ensemble's spread is no error, and an original error is not the one that was used.
_OF_ENSEMBLE = re.compile(r"minus|depart|spread|background|ens|prior|post|_[fab]2?$")
_NOT_AS_USED = re.compile(r"orig|input|raw|initial|inv|(^|_)log|(?<![0-9])[-\N{MINUS SIGN}][12]")
EITHER = "R or obs_std"  # the role of errors that could be variances or standard deviations
_ERROR_ROLES = ("obs_std", "R", EITHER)
_DEVIATION = re.compile(r"std|sd(\b|_|2)|sigma|\N{GREEK SMALL LETTER SIGMA}")
_VARIANCE = re.compile(r"err.*var|var.*err|variance|obs_?var$|cov|^r($|_)")
_SQUARE = re.compile(
    r"squared?|sqr?d?($|_)|(sigma|\N{GREEK SMALL LETTER SIGMA}|std|sd|dev|[a-z_]o|obs)\**2($|_)"
)
_ROOT = re.compile(r"sqrt|root|half|chol")
_HINTS = {
    "obs_lat": r"(^|_)lat(itude)?s?($|_)",
    "obs_lon": r"(^|_)lon(gitude)?s?($|_)",
    "obs_pressure": r"(^|_)pres(s|sure)?($|_)",
    "obs_qc": r"qc",
    "y": r"val(ue)?s?$|^yo?$|^obs(ervations?)?$",
}

Shape = tuple[int, ...]


class Lack(Enum):
    """The reason why a file cannot be read as a dump."""

    BACKGROUND = auto()  # no dataset is known to be Yb
    DATASET = auto()  # another required dataset was not found
    CHOICE = auto()  # a dataset could mean several things, or several could mean one
    MEMBERS = auto()  # a known system stored no members, and no --map can help
    OBSERVATIONS = auto()  # the file is a model state, which a dump can take by --map


class EmptyFile(InputError):
    """The error for a file with no observations and no ensemble, as an absent instrument leaves."""


@dataclass(frozen=True)
class Proposal:
    """What to add to --map, as far as the names in a file suggest it."""

    paths: Mapping[str, str] = field(default_factory=dict)  # for the roles that leave no doubt
    candidates: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for the others
    open_roles: Sequence[str] = ()  # those that are needed, and that only the user can fill

    @property
    def pairs(self) -> dict[str, str]:
        """All that --map needs, with the placeholder PATH for each open role."""
        return {**self.paths, **dict.fromkeys(self.open_roles, "PATH")}


def as_options(pairs: Mapping[str, str]) -> str:
    """Return the options that map each role to its path, as words for a shell."""
    return " ".join(f"--map {shlex.quote(f'{role}={path}')}" for role, path in pairs.items())


class Uninterpreted(InputError):
    """A file that opens, but in which the datasets that a dump needs cannot be identified."""

    def __init__(
        self,
        reason: str,
        datasets: Mapping[str, Field],
        lack: Lack,
        proposal: Proposal = Proposal(),
    ) -> None:
        super().__init__(reason)
        self.lack, self.proposal = lack, proposal
        self.datasets = [describe(found) for found in datasets.values()]

    @property
    def reason(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        remedy = as_options(self.proposal.pairs)
        return f"{self.reason}; try {remedy}" if remedy else self.reason


def describe(found: Field) -> dict[str, str]:
    if found.is_broken:
        return {"path": found.name, "shape": "", "dtype": "broken link"}
    kind = "text" if found.is_text else found.data.dtype.name
    return {"path": found.name, "shape": str(found.shape), "dtype": kind}


def propose_map(
    datasets: Mapping[str, Field],
    known: Mapping[str, str],
    rivals: Mapping[str, list[str]],
    needless: Collection[str],
) -> Proposal:
    """Guess from names and shapes which of the `datasets` could fill the roles that are vacant.

    `known` has the names of the datasets that have a role already. `rivals` has the roles that must
    be settled, each with any datasets that compete for it. The `needless` roles are found as it is,
    or were given, and so are never proposed.
    """
    numeric = {found.name: found for found in datasets.values() if _is_numeric(found)}
    free = {path: found for path, found in numeric.items() if path not in known.values()}
    choices = {role: [path] for role, path in known.items()}
    choices |= {role: paths for role, paths in rivals.items() if paths}
    shapes = _ensemble_shapes(free)
    states = [path for path in shapes if _is_named_state(path)]
    others = [path for path in shapes if path not in states]
    for errors in (numeric[known[role]] for role in ERROR_NAMES if known.get(role) in numeric):
        rows = max(errors.shape, default=1)
        others = [path for path in others if rows in shapes[path]] or others
    named = [path for path in others if _BACKGROUND.search(path)]
    named = named or [path for path in others if _LETTER_Y.fullmatch(bare_name(path))]
    is_background_clear = len(choices.get("Yb", named)) == 1
    choices.setdefault("Yb", named or others or states)
    shapes |= {path: found.shape for path, found in numeric.items()}
    backgrounds = [shapes[path] for path in choices["Yb"] if path in shapes]
    extents = {extent for shape in backgrounds for extent in shape}
    if is_background_clear:
        choices.setdefault("Xb", [path for path in states if extents & set(shapes[path])])
    choices = _with_vectors(choices, free, backgrounds)
    sure = {
        role: paths[0]
        for role, paths in choices.items()
        if len(paths) == 1 and role != EITHER and (is_background_clear or role in known)
    }
    needed = ["Yb", *rivals] if {*sure, *rivals} & set(ERROR_NAMES) else ["Yb", "R", *rivals]
    filled = {*sure, *rivals_of(sure), EITHER}
    return Proposal(
        {
            role: f"/{path}"
            for role, path in sure.items()
            if role not in needless and path in shapes
        },
        {role: paths for role, paths in choices.items() if paths and role not in sure},
        [role for role in dict.fromkeys(needed) if role not in filled],
    )


def _ensemble_shapes(datasets: Mapping[str, Field]) -> dict[str, Shape]:
    """Return the shape of each matrix or numbered series that could be a background ensemble."""
    series: dict[str, list[Field]] = {}
    for path, found in datasets.items():
        series.setdefault(re.sub(r"[0-9]+", "*", path), []).append(found)
    shapes = {p: f.shape for p, f in datasets.items() if len(f.shape) > 1 and min(f.shape) > 1}
    shapes |= {form: (group[0].size,) for form, group in series.items() if len(group) > 2}
    return {
        path: shape
        for path, shape in shapes.items()
        if not (_NO_BACKGROUND.search(path) or is_of_analysis(path))
    }


def _with_vectors(
    choices: Mapping[str, list[str]], datasets: Mapping[str, Field], backgrounds: Sequence[Shape]
) -> dict[str, list[str]]:
    """Add to `choices` the candidates for the errors, positions, flags and values that it lacks.

    `backgrounds` are the shapes of whatever could be the background ensemble.
    """
    choices = dict(choices)
    settled = {*choices, *rivals_of(choices)}
    if settled & {EITHER, *ERROR_NAMES}:
        settled |= {EITHER, *ERROR_NAMES}
    taken = {path for paths in choices.values() for path in paths}
    hinted = {
        path: _hinted_role(found, backgrounds)
        for path, found in datasets.items()
        if path not in taken and not _NOT_AS_USED.search(bare_name(path).lower())
    }
    for role in (*_ERROR_ROLES, *_HINTS):
        if role not in settled:
            choices[role] = [path for path in hinted if hinted[path] == role]
    errors = [path for role in _ERROR_ROLES for path in choices.get(role, ())]
    if len(errors) > 1:
        choices |= {"obs_std": [], "R": [], EITHER: errors}
    return choices


def _hinted_role(found: Field, backgrounds: Sequence[Shape]) -> str | None:
    """Return the role that a dataset's name suggests, if it fits one of the `backgrounds`."""
    name = bare_name(found.name).lower()
    errors = _kind_of_errors(name)
    role = errors or next((role for role, hint in _HINTS.items() if re.search(hint, name)), None)
    if _OF_ENSEMBLE.search(name) or ((errors or role == "y") and is_of_model(found.name)):
        return None
    extents = [extent for extent in found.shape if extent > 1]
    if errors and len(extents) == 2 and extents[0] == extents[1]:  # a covariance
        del extents[1]
    fits = (
        set(extents) <= set(shape) and len(extents) < max(2, len(shape)) for shape in backgrounds
    )
    return role if any(fits) or not backgrounds else None


def _kind_of_errors(name: str) -> str | None:
    """Tell from a bare name in lower case whether it is of variances or standard deviations.

    >>> [_kind_of_errors(name) for name in ("sigma_o", "sigma_o2", "sigma_2", "r_sqrt", "lat")]
    ['obs_std', 'R', 'R or obs_std', 'R or obs_std', None]
    """
    is_deviation = _DEVIATION.search(name)
    is_variance = _VARIANCE.search(name)
    if not (is_deviation or is_variance or "err" in name):
        return None
    if _ROOT.search(name):
        return EITHER
    if _SQUARE.search(name):
        return EITHER if is_variance else "R"
    if is_deviation:
        # Any other 2 may be a power or a label.
        return EITHER if re.search(r"var|(?<![0-9])2($|_)", name) else "obs_std"
    return "R" if is_variance else EITHER


def may_be_errors(found: Field, background: Field) -> bool:
    """Whether a dataset's name and shape suggest the observations' errors, in whatever form."""
    return _is_numeric(found) and _hinted_role(found, [background.shape]) in _ERROR_ROLES


def is_of_analysis(path: str) -> bool:
    """Whether a dataset's group says that it is the analysis, and its own name does not deny it.

    >>> [is_of_analysis(path) for path in ("posterior/Y", "analysis/Y^b", "prior/Y")]
    [True, False, False]
    """
    says_background = re.search(r"[xy][_']*[bf]|prior|background", bare_name(path), re.IGNORECASE)
    return bool(_ANALYSIS_GROUP.search(group_of(path))) and not says_background


def is_of_model(path: str) -> bool:
    """Whether a dataset's group says that it is the model's, and so not what was observed.

    >>> [is_of_model(path) for path in ("prior/y", "analysis/std", "analysis/y_obs", "obs/y")]
    [True, True, False, False]
    """
    group = group_of(path)
    says_observed = re.search(r"obs|err|^r($|_)|[y_]o2?$", bare_name(path), re.IGNORECASE)
    is_models = _ANALYSIS_GROUP.search(group) or _OTHER_MODEL_GROUP.search(group)
    return bool(is_models) and not says_observed


def possible_states(datasets: Iterable[Field], members: int) -> list[Field]:
    """Return those `datasets` that could be the background state of so many `members`."""

    def could_be(found: Field) -> bool:
        name = found.name.rpartition("/")[2]
        if len(found.shape) < 2 or members not in found.shape or _NO_BACKGROUND.search(name):
            return False
        if is_of_analysis(found.name):
            return False
        is_unlike = _AT_OBSERVATIONS.search(name) or set(found.shape) == {members}
        return _is_named_state(name) or not is_unlike

    fitting = [found for found in datasets if _is_numeric(found) and could_be(found)]
    return sorted(fitting, key=lambda found: not _is_named_state(found.name))


def _is_named_state(path: str) -> bool:
    return bool(_STATE.search(path.rpartition("/")[2]))


def _is_numeric(found: Field) -> bool:
    return describe(found)["dtype"].startswith(("float", "int", "uint"))
