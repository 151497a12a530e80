"""Which dataset of a file stands for which of the native dump: by its name, or by --map."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import translate
from typing import Any

import numpy as np

from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.tree import Tree, within
from etmtool.dumps.datasets.fields import UNLISTED, Field, group_of, natural
from etmtool.dumps.datasets.members import in_numerical_order
from etmtool.dumps.datasets.views import stacked
from etmtool.dumps.formats.native.spellings import called, spelled_as
from etmtool.dumps.proposal import (
    EITHER,
    Lack,
    Proposal,
    Uninterpreted,
    as_options,
    is_of_analysis,
    is_of_model,
    may_be_errors,
    possible_states,
    propose_map,
)
from etmtool.dumps.table import ATTRIBUTES, DATASETS, ENSEMBLES, ERROR_NAMES, bare_name, rivals_of
from etmtool.errors import InputError, first_few

# These may hold a variance or a standard deviation, and only their writer knows which.
_AMBIGUOUS_ERRORS = (
    "obs_error",
    "obs_errors",
    "obs_err",
    "oberr",
    "oerr",
    "error",
    "errors",
    "err",
)


@dataclass(frozen=True)
class Roles:
    """The datasets of one group by their roles, such as "Yb" or "R"."""

    found: dict[str, Field]
    is_loose: bool  # whether names were matched loosely, as `spellings.called` describes
    rivals: dict[str, list[str]] = field(default_factory=dict)  # the rivals for a role, by path
    absent: dict[str, str] = field(default_factory=dict)  # the paths of --map that lead nowhere
    notes: tuple[str, ...] = ()

    @property
    def lack(self) -> Lack | None:
        """Why these datasets make no dump, or None if they do."""
        if self.absent:
            return Lack.BACKGROUND if "Yb" in self.absent else Lack.DATASET
        if self.rivals:
            return Lack.CHOICE
        if "Yb" not in self.found:
            return Lack.BACKGROUND
        return None if self.found.keys() & ERROR_NAMES else Lack.DATASET


def identify(container: Container, mapped: Mapping[str, str]) -> Roles:
    """Work out which dataset of the container's group plays each role; `mapped` is --map.

    Names are matched loosely only if the usual ones make no dump, so that a looser name never
    changes how a whole dump is read. Raise `Uninterpreted`, with a proposal, if neither way does.
    """
    usual = roles_in(container, container.prefix, mapped, loosely=False)
    if usual.lack is None:
        return usual
    loose = roles_in(container, container.prefix, mapped, loosely=True)
    if loose.lack is None:
        return loose
    assert container.tree is not None
    datasets = visible_datasets(container.tree, container.prefix)
    known = {role: item.name for role, item in loose.found.items()}
    rivals = {role: list[str]() for role in loose.absent} | loose.rivals
    proposal = propose_map(datasets, known, rivals, needless=usual.found.keys())
    raise Uninterpreted(_complaint(loose, datasets, proposal), datasets, loose.lack, proposal)


def unread(tree: Tree, group: str, found: Mapping[str, Field]) -> list[str]:
    """Say why a dataset is passed over that has the name of a setting, or of a vacant role."""
    inherited = {path: item for path, item in tree.datasets.items() if "/" not in path}
    return [
        reason
        for path, item in (inherited | within(tree.datasets, group)).items()
        if (reason := item.attributes.get(UNLISTED))
        and (
            path.lower() in ATTRIBUTES
            or any(
                called(role, {path: Field(path, np.empty(0))}) for role in DATASETS.keys() - found
            )
        )
    ]


def visible_datasets(tree: Tree, group: str) -> dict[str, Field]:
    """Return the datasets of `group` by relative path, plus those that it inherits from the root.

    Nothing is inherited if the root has a background ensemble Yb of its own. The root's observation
    errors are not inherited if the group has any.
    """
    datasets = {p: f for p, f in tree.datasets.items() if UNLISTED not in f.attributes}
    root = {path: found for path, found in datasets.items() if "/" not in path}
    inside = within(datasets, group)
    if not group or called("Yb", root):
        return inside
    has_errors = any(called(role, inside) for role in ERROR_NAMES)
    return {p: f for p, f in root.items() if not (has_errors and p in ERROR_NAMES)} | inside


def roles_in(
    container: Container, group: str, mapped: Mapping[str, str], *, loosely: bool
) -> Roles:
    """Give roles to the datasets of `group`: by `mapped`, from other files, and then by name."""
    tree = container.tree
    assert tree is not None
    datasets = visible_datasets(tree, group)
    given = {role: _mapped(role, path, datasets, tree.datasets) for role, path in mapped.items()}
    found = {role: item for role, item in given.items() if item}
    absent = {role: path for role, path in mapped.items() if role not in found}
    free = _not_taken(found, datasets, tree.datasets)
    found |= {role: variables[0].stored for role, variables in container.borrowed.items()}
    settled, rivals = {*found, *rivals_of(found), *absent}, {}
    for role in DATASETS:
        paths = [] if role in settled else called(role, free, loosely=loosely)
        if len(paths) == 1:
            found[role] = free[paths[0]]
        elif paths:
            rivals[role] = [free[path].name for path in paths]
    # An alias gives way to a rival under its own name.
    own_names = set(map(bare_name, free)) if loosely else free.keys()
    if len(found.keys() & ERROR_NAMES) > 1 and own_names & set(ERROR_NAMES):
        found = {r: item for r, item in found.items() if r not in ERROR_NAMES or r in own_names}
    if loosely and "y" not in mapped and _has_model_values_for_y(found):
        del found["y"]
    roles = Roles(found, loosely, rivals, absent)
    # A guess must have no rival in any group, unless the user has named the one to read.
    nearby = [*free.values(), *visible_datasets(tree, container.prefix).values()]
    if loosely and "Yb" not in {*found, *rivals, *absent}:
        roles = _with_bare_letters(roles, free, nearby)
    if "Yb" not in roles.found or {*found, *rivals} & set(ERROR_NAMES):
        return roles
    names = {path: bare_name(path) if loosely else path for path in datasets}
    if unclear := spelled_as(_AMBIGUOUS_ERRORS, names):
        return replace(roles, rivals=rivals | {EITHER: [datasets[unclear[0]].name]})
    if not loosely or any(may_be_errors(item, roles.found["Yb"]) for item in nearby):
        return roles
    return _with_errors_from_attributes(roles, tree, group)


def _has_model_values_for_y(found: Mapping[str, Field]) -> bool:
    """Whether the dataset taken for y is one such as `analysis/y`, apart from the errors."""
    if "y" not in found or not is_of_model(found["y"].name):
        return False
    groups = {role: group_of(item.name) for role, item in found.items()}
    return all(groups.get(role) != groups["y"] for role in ERROR_NAMES)


def _not_taken(
    mapped: Mapping[str, Field], datasets: Mapping[str, Field], whole_file: Mapping[str, Field]
) -> dict[str, Field]:
    """Return the `datasets` that are not `mapped`, and any with native names beside mapped ones."""
    taken = {item.name for item in mapped.values()}
    groups = set(map(group_of, taken))
    beside = {
        path.rpartition("/")[2]: item
        for path, item in whole_file.items()
        if group_of(path) in groups and path.rpartition("/")[2] in DATASETS
    }
    return {p: item for p, item in (beside | dict(datasets)).items() if item.name not in taken}


def _with_bare_letters(
    roles: Roles, datasets: Mapping[str, Field], nearby: Sequence[Field]
) -> Roles:
    """Take a matrix called Y for Yb, and then X for Xb, unless another dataset could be that."""
    matrices = [item for item in datasets.values() if len(item.shape) == 2]
    ys, xs = ([item for item in matrices if bare_name(item.name) == letter] for letter in "YX")
    if len(ys) != 1 or is_of_analysis(ys[0].name) or roles.found.keys() & {"Ya", "Yb_mod"}:
        return roles
    known = {"X", "Y", *(bare_name(item.name) for item in roles.found.values())}
    unknown = [item for item in nearby if not item.is_broken and bare_name(item.name) not in known]
    if any(sorted(item.shape) == sorted(ys[0].shape) for item in unknown):
        return roles
    letters = {"Yb": ys[0]}
    xs = [item for item in xs if not is_of_analysis(item.name)]
    if len(xs) == 1 and "Xb" not in roles.found:
        members = set(xs[0].shape) & set(ys[0].shape)
        rivals = [item for count in members for item in possible_states(unknown, count)]
        if "Xf" in roles.found and "e_new" not in roles.found:  # many call the background Xf
            rivals.append(roles.found["Xf"])
        if all(item.size != xs[0].size for item in rivals):
            letters["Xb"] = xs[0]
    # A Y of one observation also passes for y.
    found = {role: item for role, item in roles.found.items() if item is not ys[0]} | letters
    taken = ", and ".join(f"{item.name} as {role}" for role, item in letters.items())
    return replace(roles, found=found, notes=(f"The background is read from {taken}.",))


def _with_errors_from_attributes(roles: Roles, tree: Tree, group: str) -> Roles:
    """Take R or obs_std from the attributes of Yb, or else of its group, or else of the file."""
    background = roles.found["Yb"]
    own_group = group_of(background.name)
    owners: list[tuple[str, Mapping[str, Any]]] = [(background.name, background.attributes)]
    owners += [(f"/{g[:-1]}", tree.attributes.get(g, {})) for g in (own_group, group) if g]
    for owner, attributes in [*owners, ("the file", tree.attributes[""])]:
        if names := [name for name in ERROR_NAMES if name in attributes]:
            errors = {n: Field(f"the attribute {n}", np.asarray(attributes[n])) for n in names}
            note = f"The observations' errors are read from the attribute {names[0]} of {owner}."
            return replace(roles, found=roles.found | errors, notes=(*roles.notes, note))
    return roles


def _mapped(
    role: str, path: str, datasets: Mapping[str, Field], whole_file: Mapping[str, Field]
) -> Field | None:
    """Return the dataset at `path`, which is sought in `datasets` and then in the `whole_file`."""
    wanted, pattern = path.strip("/"), re.compile(translate(path.strip("/")))
    for scope in (datasets, whole_file):
        if wanted in scope:
            return scope[wanted]
        if matches := sorted(filter(pattern.match, scope), key=natural):
            if len(matches) == 1:
                return scope[matches[0]]
            if role not in ENSEMBLES:
                raise InputError(f"--map {role}={path} matches {len(matches)} datasets, not one")
            numbered = in_numerical_order(matches, path)
            members = [scope[match] for match in numbered.values()]
            return stacked(path, members, list(numbered), is_apart=False)
    return None


def _complaint(roles: Roles, datasets: Mapping[str, Field], proposal: Proposal) -> str:
    """Say why the `roles` make no dump."""
    for role, path in roles.absent.items():
        return f"--map {role}={path}: no such dataset"
    for role, paths in roles.rivals.items():
        return _doubt(role, paths)
    wanted, role = "R (error variances), obs_std or obs_inv_std", EITHER
    if roles.lack is Lack.BACKGROUND:
        wanted, role = "Yb (the background ensemble in observation space)", "Yb"
    if len(candidates := proposal.candidates.get(role, ())) > 1:
        return f"no dataset {wanted}; it may be {first_few(candidates, 5)}"
    return f"no dataset {wanted}; found {first_few(datasets, 5) or 'none'}"


def _doubt(role: str, paths: Sequence[str]) -> str:
    if role != EITHER:
        return f"both {paths[0]} and {paths[1]} could be {role}"
    as_variance, as_deviation = (as_options({name: paths[0]}) for name in ("R", "obs_std"))
    return (
        f"{paths[0]} may be a variance, for {as_variance}, or a standard deviation, for "
        f"{as_deviation}"
    )
