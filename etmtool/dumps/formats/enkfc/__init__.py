"""An EnKF-C run, through its enkf.prm; or its transforms.nc alone."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etmtool.dumps.configuration import Configuration, located, with_scheme
from etmtool.dumps.containers.neighbours import Neighbours
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.tree import Tree
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.ensembles import from_array, from_field
from etmtool.dumps.datasets.fields import GOOD, Field
from etmtool.dumps.formats import Format
from etmtool.dumps.formats.enkfc.model import (
    ModelGrid,
    horizontal_fields,
    read_grid,
    read_variables,
    transforms_at,
)
from etmtool.dumps.formats.enkfc.prm import (
    ParameterBlock,
    lines_of,
    named_files,
    read_blocks,
)
from etmtool.dumps.formats.enkfc.settings import filter_settings, unmodelled
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.proposal import Lack, Uninterpreted
from etmtool.dumps.screening.quality import clauses_on
from etmtool.dumps.times import times_in
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_MOST_SNIFFED = 2**16
_WRITTEN_BY_A_RUN = ("observations.nc", "HE.nc", "transforms.nc")
_STATUSES = {
    0: "used",
    1: "outside the grid",
    2: "on land",
    3: "in too shallow water",
    4: "out of range",
    5: "in a bad batch",
    6: "outside the observations' domain",
    7: "outside the time window",
    8: "thinned",
    9: "excluded by its position",
    10: "a bad forecast",
}
_STATS_ONLY = -1  # our own status, for a type that is not assimilated


class _Parameters(NamedTuple):
    main: ParameterBlock
    types: dict[str, ParameterBlock]
    grids: list[ParameterBlock]
    variables: list[ParameterBlock]
    on_sphere: bool


def _is_enkfc(container: Container) -> bool:
    if tree := container.tree:
        has_transforms = "stride" in tree.root and tree.datasets.keys() >= {"T", "w"}
        is_other_part = "EnKF-C version" in tree.root or tree.datasets.keys() == {"HE"}
        return has_transforms or is_other_part
    with open(container.path, "rb") as file:
        start = file.read(_MOST_SNIFFED)
    try:
        keys = {key for key, *_ in lines_of(start)}
    except UnicodeError:
        return False
    return len(keys & {"MODE", "MODEL", "GRID", "OBSTYPES", "ENSDIR", "LOCRAD"}) > 2


def _with_inputs_listed(container: Container, options: ReadOptions) -> list[Container]:
    """Note a run's files as inputs, whether or not they are read."""
    if container.tree is None:
        folder = Path(container.name.file).parent
        container.files.paths.update(named_files(container.path, folder))
        container.files.paths.update(str(folder / name) for name in _WRITTEN_BY_A_RUN)
    return [container]


def _read(container: Container, options: ReadOptions) -> Contents:
    tree = container.tree
    contents = _lone_transforms(container.name.text, tree) if tree else _run(container)
    return replace(contents, cycles=Cycles.ONE, system="EnKF-C")


def _stride(tree: Tree) -> int:
    return int(Field("transforms.nc", None, tree.root).number_attribute("stride").max(initial=1))


def _lone_transforms(name: str, tree: Tree) -> Contents:
    """Read the ensemble transforms in EnKF-C's transforms.nc, without the run's other files.

    The result has no observations. Each transform's position is its column and row in the grid.
    """
    if not (stored := tree.datasets.get("T")):
        message = "this is one file of an EnKF-C run; give the run's enkf.prm"
        raise Uninterpreted(message, tree.datasets, Lack.MEMBERS)
    nodes = np.ones(stored.shape[:2], bool)
    fields = {"T": transforms_at(stored, nodes), "R": Field("none", np.ones(()))}
    fields["transform_coords"] = Field("i, j", np.argwhere(nodes)[:, ::-1] * _stride(tree))
    nothing = from_array("none", np.empty((0, stored.shape[-1])))
    return Contents(name, "EnKF-C transforms", {"Yb": nothing}, fields)


def _blocks(main: ParameterBlock, folder: Path, key: str, opener: str) -> list[ParameterBlock]:
    path = located(main.word(key), folder)
    if len(found := read_blocks(path, opener)) < 2:
        raise InputError(f"{path} gives no {opener}")
    return found[1:]


def _parameters(container: Container) -> _Parameters:
    folder = Path(container.name.file).parent
    main = ParameterBlock("enkf.prm", read_blocks(container.path)[0].entries)
    blocks = partial(_blocks, main, folder)
    types, grids = blocks("OBSTYPES", "NAME"), blocks("GRID", "NAME")
    on_sphere = grids[0].is_on("GEOGRAPHIC", default=main.is_on("GEOGRAPHIC", default=True))
    by_name = {block.word("NAME"): block for block in types}
    return _Parameters(main, by_name, grids, blocks("MODEL", "VAR"), on_sphere)


def _described(parameters: _Parameters, contents: Contents) -> Contents:
    main, types, _, variables, on_sphere = parameters
    present = {name: types[name] for name in contents.types().names if name in types}
    warnings: list[Notice] = []
    settings = filter_settings(main, present or types, on_sphere=on_sphere, warnings=warnings)
    warnings += unmodelled(main, list(types.values()), variables)
    return with_scheme(contents, settings, warnings)


def _configuration(container: Container) -> Configuration | None:
    if not _is_enkfc(container):
        return None
    inputs = list(named_files(container.path, Path(container.name.file).parent))
    return Configuration(partial(_described, _parameters(container)), inputs=inputs)


def _run(container: Container) -> Contents:
    folder, files = Path(container.name.file).parent, container.files
    main, by_name, grids, variables, on_sphere = parameters = _parameters(container)
    filter_settings(main, by_name, on_sphere=on_sphere, warnings=[])  # a refusal comes first
    contents = _observations(container.name.text, folder, files, by_name, on_sphere=on_sphere)
    contents = _described(parameters, contents)
    if (size := main.number("ENSSIZE", 0)) not in (0, members := contents.members):
        raise InputError(
            f"ENSSIZE is {size:g}, but HE.nc has {members} members; is it of this run?"
        )
    try:
        if len(grids) > 1:
            raise InputError(f"several grids ({grids[0].source}) are not modelled")
        grid = read_grid(grids[0], folder, files, on_sphere=on_sphere)
        stride = int(grids[0].number("STRIDE", main.number("STRIDE", 1))) or 1
        contents = _with_transforms(contents, grid, stride, folder, files)
        contents = contents.with_fields(columns := grid.positions("state_", grid.wet_levels > 0))
        names = [each.word("VAR") for each in variables]
        read = partial(read_variables, names, located(main.word("ENSDIR"), folder), members, grid)
        states = {"Xb": read(files)}
    except InputError as error:
        return contents.with_warnings(
            Notice(Kind.IGNORED_DATA, f"{error}, so there is no state (Xb)")
        )
    if stride == 1 or not contents.has("T"):  # between the nodes, Xa is from an interpolated T
        with suppress(InputError):  # enkf_update may not have run yet
            states["Xa"] = read(files, ".analysis")
    return replace(contents.without(*columns), states=states)


def _observations(
    name: str,
    folder: Path,
    files: Neighbours,
    types: Mapping[str, ParameterBlock],
    *,
    on_sphere: bool,
) -> Contents:
    path, members = str(folder / "observations.nc"), str(folder / "HE.nc")
    for wanted, maker in ((path, "enkf_prep"), (members, "enkf_calc --write-HE")):
        if not os.path.exists(wanted):
            raise InputError(f"there is no file {wanted}; {maker} writes it")
    stored = files.dataset(members, "HE")
    if len(stored.shape) != 2:
        raise InputError(f"{stored} must be (members, observations)")
    background, fields, known = from_field(stored, 0), {}, files.tree(path).datasets

    def column(dataset: str) -> np.ndarray:
        return files.dataset(path, dataset).vector(background.shape[0], str(background))

    codes, named = column("type"), known["type"].attributes
    names = dict(enumerate(types)) | {int(np.ravel(named[n])[0]): n for n in types if n in named}
    if len(set(names.values())) < len(names) or not np.isin(codes, list(names)).all():
        raise InputError(f"{path} has types that the OBSTYPES file does not; is it of this run?")
    kinds = np.array([names.get(i, "") for i in range(max(names) + 1)], object)[codes.astype(int)]
    idle = [kind for kind, block in types.items() if block.is_on("STATSONLY")]
    fields["obs_type"] = Field("type", kinds)
    fields["obs_qc"] = Field(
        "status", np.where(np.isin(kinds, idle), _STATS_ONLY, column("status")), {GOOD: 0}
    )
    fields["y"], fields["obs_std"] = files.dataset(path, "value"), files.dataset(path, "estd")
    fields |= horizontal_fields("obs_", column("lon"), column("lat"), on_sphere=on_sphere)
    if "depth" in known:
        fields["obs_height"] = Field("depth", column("depth"), {"units": "m", "positive": "down"})
    if "id" in known:
        fields["obs_id"] = known["id"]
    if "time" in known and (
        units := re.fullmatch(r"days from ([-\d.]+\d) (.*)", known["time"].units)
    ):
        dated = Field("time", column("time") + float(units[1]), {"units": units[2]})
        fields |= {"obs_time": dated} if times_in(dated, np.zeros(0)) else {}
    meanings = clauses_on("status", _STATUSES)
    meanings[_STATS_ONLY] = "the type is STATSONLY (evaluated, but not assimilated)"
    return Contents(name, "EnKF-C", {"Yb": background}, fields, flag_meanings=meanings)


def _with_transforms(
    contents: Contents, grid: ModelGrid, stride: int, folder: Path, files: Neighbours
) -> Contents:
    wet, fields = grid.wet_levels > 0, {}
    if os.path.exists(path := str(folder / "transforms.nc")):
        stride, nodes = _stride(files.opened(path)), np.zeros_like(wet)
        nodes[::stride, ::stride] = wet[::stride, ::stride]
        fields["T"] = transforms_at(files.dataset(path, "T"), wet[::stride, ::stride])
        fields |= grid.positions("transform_", nodes)
    if stride > 1:
        contents = contents.with_warnings(
            Notice(
                Kind.NOT_MODELLED,
                f"with STRIDE = {stride} EnKF-C interpolates its transforms between nodes; etmtool "
                "analyses every node, so the results differ there",
            )
        )
    return contents.with_fields(fields)


FORMAT = Format(_is_enkfc, _read, _with_inputs_listed, configuration=_configuration)
