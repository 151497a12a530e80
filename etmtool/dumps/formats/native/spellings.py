"""The names under which people save each dataset of the native dump."""

from collections.abc import Iterator, Mapping, Sequence

from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.proposal import is_of_analysis
from etmtool.dumps.table import ENSEMBLES, bare_name, plain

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
_PERTURBATIONS = (
    *("{}'", "{}_prime", "{}_pert", "{}_perts", "{}_perturbation", "{}_perturbations"),
    *("{}_anom", "{}_anomalies", "d{}", "delta_{}", "δ{}"),
)
_DIAGONALS = ("R_diag", "R_diagonal", "diag_R")


def called(role: str, datasets: Mapping[str, Field], *, loosely: bool = False) -> list[str]:
    """Return the paths of the datasets whose names suit `role` best, such as "Yb" or "R".

    The exact name is best, then another letter case, then an alias. `loosely` goes on to names in
    groups, typeset names, and those of perturbations and diagonals. It takes no background from a
    group that is named for the analysis.
    """
    if loosely and role in ("Yb", "Xb"):
        datasets = {path: item for path, item in datasets.items() if not is_of_analysis(item.name)}
    if role in datasets:
        return [role]
    for paths in _by_preference(role, datasets, loosely):
        if fitting := [path for path in paths if _may_be(role, path, datasets[path])]:
            return fitting
    return []


def _by_preference(role: str, datasets: Mapping[str, Field], loosely: bool) -> Iterator[list[str]]:
    aliases = _ALIASES.get(role, "").split()
    names = {path: path for path in datasets}
    yield spelled_as([role], names)
    yield spelled_as(aliases, names)
    if not loosely:
        return
    names = {path: bare_name(path) for path in datasets}
    yield [path for path, name in names.items() if name == role]  # x^b is the mean of X^b
    yield spelled_as([role], names)
    yield spelled_as(aliases, names)
    if role == "R":
        yield spelled_as(_DIAGONALS, names)
    if role in ENSEMBLES:
        for stems in ([role], aliases):
            yield spelled_as([form.format(s) for form in _PERTURBATIONS for s in stems], names)


def spelled_as(spellings: Sequence[str], names: Mapping[str, str]) -> list[str]:
    """Return the paths whose name, in `names`, is one of the `spellings` in any letter case."""
    wanted = set(map(plain, spellings))
    return [path for path, name in names.items() if plain(name) in wanted]


def _may_be(role: str, path: str, candidate: Field) -> bool:
    """Return whether the dataset `candidate`, at `path`, has a shape that suits `role`.

    Observations "y" and innovations "d" cannot be matrices, and ensembles, "T" and "H" need two or
    more dimensions. No other role may be filled by a coordinate variable.
    """
    if role in ("y", "d") and sum(extent > 1 for extent in candidate.shape) > 1:
        return False
    if role in (*ENSEMBLES, "T", "H"):
        return len(candidate.shape) > 1
    return candidate.dimensions != (path.rpartition("/")[2],)
