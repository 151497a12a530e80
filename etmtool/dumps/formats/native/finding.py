"""Which dataset of a file stands for which of the native dump: by name, alias or --map."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import translate

from etmtool.dumps.contents import Variable
from etmtool.dumps.datasets.fields import Field, natural
from etmtool.dumps.datasets.members import in_numerical_order
from etmtool.dumps.datasets.views import stacked
from etmtool.dumps.proposal import Lack, Uninterpreted
from etmtool.dumps.table import DATASETS, ENSEMBLES, ERROR_NAMES, plain, rivals_of
from etmtool.errors import InputError, first_few

_ALIASES = {
    "Yb": "HXb hofx HX HXf Yf Yb_ens",
    "Ya": "HXa",
    "R": "obs_err_var obs_error_var obs_error_variance obs_err_variance obs_var obs_variance",
    "obs_std": "obs_err_std obs_error_std obs_err_sd obs_error_sd obs_sd obs_stddev sigma_o",
    "y": "yo y_obs obs_value obs_val observation observations",
    "d": "innovation innovations innov omb",
    "obs_qc": "qc",
    "obs_type": "type obs_kind",
    **{f"{of}_lat": f"{of}_latitude" for of in ("obs", "state", "forecast")},
    **{f"{of}_lon": f"{of}_longitude" for of in ("obs", "state", "forecast")},
}
# These may hold a variance or a standard deviation, and only their writer knows which.
_AMBIGUOUS_ERRORS = "obs_error obs_errors obs_err oberr oerr error errors err"


def identify(
    datasets: Mapping[str, Field],
    mapped: Mapping[str, str],
    whole_file: Mapping[str, Field],
    borrowed: Mapping[str, list[Variable]],
) -> dict[str, Field]:
    """Work out which dataset plays each role, such as "Yb" or "R", and return them by role.

    `borrowed` has those from other files. `mapped` has the paths that the user gave, which are
    sought in `datasets`, the group being read, then in `whole_file`. The rest go by name or alias.
    Raise `Uninterpreted` if the background ensemble Yb or the observation errors are not found.
    """
    found = {name: _mapped(name, path, datasets, whole_file) for name, path in mapped.items()}
    taken = {item.name for item in found.values()}
    found |= {name: variables[0].stored for name, variables in borrowed.items()}
    set_aside = rivals_of(found)
    # What lies beside a mapped dataset under a native name belongs to the dump too.
    groups = {name.rpartition("/")[0] for name in taken}
    beside = {
        path.rpartition("/")[2]: item
        for path, item in whole_file.items()
        if path.rpartition("/")[0] in groups and path.rpartition("/")[2] in DATASETS
    }
    free = {
        path: item for path, item in (beside | dict(datasets)).items() if item.name not in taken
    }
    for name in DATASETS:
        if name not in found and name not in set_aside and (item := find(name, free)):
            found[name] = item
    # An alias gives way to a rival under its own name.
    if sum(name in found for name in ERROR_NAMES) > 1 and free.keys() & ERROR_NAMES:
        found = {n: item for n, item in found.items() if n not in ERROR_NAMES or n in free}
    if "Yb" not in found:
        raise _absent(
            Lack.BACKGROUND, "Yb (the background ensemble in observation space)", datasets
        )
    if not found.keys() & ERROR_NAMES:
        if unclear := _called(_AMBIGUOUS_ERRORS.split(), datasets):
            raise Uninterpreted(
                f"{unclear[0]} may be a variance or a standard deviation; say which with "
                f"--map R={unclear[0]} or --map obs_std={unclear[0]}",
                datasets,
            )
        raise _absent(Lack.DATASET, "R (error variances), obs_std or obs_inv_std", datasets)
    return found


def find(name: str, datasets: Mapping[str, Field]) -> Field | None:
    """Return the dataset called `name`, exactly, or else in any case, or by an alias; or None."""
    if name in datasets:
        return datasets[name]
    for spellings in ([name], _ALIASES.get(name, "").split()):
        paths = [
            path for path in _called(spellings, datasets) if _may_be(name, path, datasets[path])
        ]
        if len(paths) > 1:
            raise Uninterpreted(
                f"both {paths[0]} and {paths[1]} could be {name}; say which with --map {name}=PATH",
                datasets,
            )
        if paths:
            return datasets[paths[0]]
    return None


def _called(spellings: Sequence[str], datasets: Mapping[str, Field]) -> list[str]:
    wanted = set(map(plain, spellings))
    return [path for path in datasets if plain(path) in wanted]


def _may_be(name: str, path: str, candidate: Field) -> bool:
    """Return whether the dataset `candidate`, at `path`, has a shape that suits the role `name`.

    Observations "y" and innovations "d" cannot be matrices, and ensembles, "T" and "H" need two or
    more dimensions. No other role may be filled by a coordinate variable.
    """
    if name in ("y", "d") and sum(extent > 1 for extent in candidate.shape) > 1:
        return False
    if name in (*ENSEMBLES, "T", "H"):
        return len(candidate.shape) > 1
    return candidate.dimensions != (path,)


def _mapped(
    name: str, path: str, datasets: Mapping[str, Field], whole_file: Mapping[str, Field]
) -> Field:
    wanted, pattern = path.strip("/"), re.compile(translate(path.strip("/")))
    for scope in (datasets, whole_file):
        if wanted in scope:
            return scope[wanted]
        if matches := sorted(filter(pattern.match, scope), key=natural):
            if len(matches) == 1:
                return scope[matches[0]]
            if name not in ENSEMBLES:
                raise InputError(f"--map {name}={path} matches {len(matches)} datasets, not one")
            numbered = in_numerical_order(matches, path)
            members = [scope[match] for match in numbered.values()]
            return stacked(path, members, list(numbered), is_apart=False)
    lack = Lack.BACKGROUND if name == "Yb" else Lack.DATASET
    raise Uninterpreted(f"--map {name}={path}: no such dataset", datasets, lack)


def _absent(lack: Lack, wanted: str, datasets: Mapping[str, Field]) -> Uninterpreted:
    listed = first_few(datasets, 5)
    message = (
        f"no dataset {wanted}; found {listed or 'none'}. --map names it, and etmtool "
        "inspect may help"
    )
    return Uninterpreted(message, datasets, lack)
