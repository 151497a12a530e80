"""An EnKF-C run's grid, its members and its transforms."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from etmtool.arrays import Floats, Mask
from etmtool.bundles import bundle
from etmtool.dumps.configuration import located
from etmtool.dumps.containers.neighbours import Neighbours
from etmtool.dumps.contents import Variable
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.views import stacked
from etmtool.dumps.formats.enkfc.prm import ParameterBlock
from etmtool.dumps.grids.transforms import AtNodes
from etmtool.errors import InputError


@bundle
class ModelGrid:
    """The model grid of an EnKF-C run. Its horizontal arrays have shape (rows, columns)."""

    x: Floats
    y: Floats
    depths: Floats  # of the levels, if they are the same everywhere
    wet_levels: Floats
    is_upwards: bool
    on_sphere: bool

    def positions(self, prefix: str, nodes: Mask) -> dict[str, Field]:
        x, y = self.x[nodes], self.y[nodes]
        return horizontal_fields(prefix, x, y, on_sphere=self.on_sphere)


def horizontal_fields(prefix: str, x: Floats, y: Floats, *, on_sphere: bool) -> dict[str, Field]:
    if not on_sphere:
        return {f"{prefix}coords": Field("lon, lat", np.column_stack([x, y]))}
    pairs = (("lon", x), ("lat", y))
    return {prefix + name: Field(name, values, {"units": "degrees"}) for name, values in pairs}


def read_grid(
    block: ParameterBlock, folder: Path, files: Neighbours, *, on_sphere: bool
) -> ModelGrid:
    path = located(block.word("DATA"), folder)

    def values(key: str) -> Floats:
        return files.dataset(path, block.word(key)).numbers()

    x, y = values("XVARNAME"), values("YVARNAME")
    if x.ndim == y.ndim == 1 and block.word("HTYPE", "").lower() != "unstructured":
        x, y = np.meshgrid(x, y)
    if x.ndim != 2 or x.shape != y.shape:
        raise InputError(f"{block.source}: only a rectangular or curvilinear grid is read")
    wet = np.full(x.shape, np.inf)
    if "NUMLEVELSVARNAME" in block:
        wet = values("NUMLEVELSVARNAME")
    elif "MASKVARNAME" in block:
        wet = np.where(values("MASKVARNAME") > 0, np.inf, 0)
    if wet.shape != x.shape:
        raise InputError(f"{path}: the mask has shape {wet.shape}, but the grid {x.shape}")
    depths = np.abs(values("ZVARNAME")).ravel() if "ZVARNAME" in block else np.zeros(0)
    is_upwards = block.word("VDIR", "").upper() == "TOSURF"
    return ModelGrid(x, y, depths, np.nan_to_num(wet, posinf=2**31), is_upwards, on_sphere)


def read_variables(
    names: Sequence[str],
    folder: str,
    members: int,
    grid: ModelGrid,
    files: Neighbours,
    suffix: str = "",
) -> list[Variable]:
    variables = []
    for name in names:
        paths = [os.path.join(folder, f"mem{i + 1:03d}_{name}.nc{suffix}") for i in range(members)]
        if absent := next((path for path in paths if not os.path.exists(path)), None):
            raise InputError(f"there is no file {absent}")
        beside = files.tree(paths[0]).datasets
        each = [files.dataset(path, name) for path in paths]
        stored = stacked(
            os.path.join(folder, f"mem*_{name}.nc{suffix}"), each, range(1, members + 1)
        )
        variables.append(_placed(Variable(name, replace(stored, beside=beside)), grid))
    return variables


def _placed(variable: Variable, grid: ModelGrid) -> Variable:
    """Return a state variable with the positions of the grid's cells and a mask of the wet ones.

    The mask is needed because land cells hold 0, not a missing value.
    """
    shape = variable.stored.shape[1:]
    if shape[-2:] != grid.x.shape:
        raise InputError(f"{variable.stored} is not on the grid, of shape {grid.x.shape}")
    count = shape[-3] if len(shape) > 2 else 1
    levels = np.arange(count)[:: -1 if grid.is_upwards else 1, None, None]

    def spread(values: Floats | Mask) -> Floats:
        return np.broadcast_to(
            values if len(shape) > 2 else values.reshape(-1, *values.shape[-2:])[0], shape
        ).ravel()

    positions = horizontal_fields("", spread(grid.x), spread(grid.y), on_sphere=grid.on_sphere)
    if count == 1 or count == len(grid.depths):
        depths = grid.depths[:, None, None] if count > 1 else np.zeros((1, 1, 1))
        positions["height"] = Field("depth", spread(depths), {"units": "m", "positive": "down"})
    mask = Field("wet cells", spread(levels < grid.wet_levels))
    return replace(variable, positions=positions, mask=mask)


def transforms_at(stored: Field, nodes: Mask) -> Field:
    """Return EnKF-C's ensemble transforms at the grid points that the mask `nodes` marks.

    `stored` has the dimensions (grid row, grid column, analysis member, background member). The
    result has (point, background member, analysis member), and is read on demand.
    """
    if len(stored.shape) != 4 or stored.shape[:2] != nodes.shape:
        raise InputError(f"{stored} is not on this grid, whose nodes have shape {nodes.shape}")
    if stored.shape[2] != stored.shape[3]:
        raise InputError(f"{stored} is of a hybrid run, which is not modelled")
    return Field(
        stored.name, AtNodes(stored, np.argwhere(nodes), is_transposed=True), stored.attributes
    )
