"""What a value of --map refers to: a dataset of the dump, other files, or a number."""

import glob
import os
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from etmtool.dumps.containers.opening import Container
from etmtool.dumps.table import ERROR_NAMES, STATES
from etmtool.errors import UsageError


@dataclass(frozen=True)
class Reference:
    """A file and the datasets to take from it, as given by the option --map NAME=FILE:DATASET.

    A model state may list several, as FILE:A,B,C. File and dataset names may have wildcards.
    """

    file: str
    datasets: list[str]


def reference_in(name: str, value: str, container: Container) -> Reference | float | None:
    """Parse the option --map `name`=`value`, which says where the dataset `name` comes from.

    Return a `Reference` for FILE:DATASET or a list of state variables, or a float if `value` is one
    observation error for all observations. Return None otherwise, and always if `value` matches a
    dataset in `container`, the main input file.
    """
    own, wanted = container.tree.datasets if container.tree else {}, value.strip("/")
    if any(path == wanted or fnmatchcase(f"/{path}", f"*/{wanted}") for path in own):
        return None
    file, colon, datasets = value.rpartition(":")
    if colon and file:
        listed = datasets.split(",") if name in STATES else [datasets]
        return Reference(container.name.fill_in(file), [each.strip(" /") for each in listed])
    if name in STATES and "," in value and container.tree:
        listed = [container.prefix + each.strip(" /") for each in value.split(",")]
        return Reference(container.path, listed)
    try:
        number = float(value) if name in ERROR_NAMES else None
    except ValueError:
        number = None
    if number is not None and not 0 < number < np.inf:
        raise UsageError(f"--map {name}={value}: an error must be a positive number")
    if number is None and any(map(os.path.isfile, glob.iglob(value))):
        raise UsageError(f"--map {name}={value}: name the dataset too, as in {value}:NAME")
    return number
