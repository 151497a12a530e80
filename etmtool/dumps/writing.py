"""Write a native dump."""

from collections.abc import Mapping
from typing import Any, BinaryIO

import h5py
import numpy as np

from etmtool.dumps.sources import ROOT_ATTRIBUTES

DUMP_SCHEMA = 1


def write_dump(target: BinaryIO, dump: Mapping[str, Any], *, title: str) -> None:
    """Store the mapping form of a dump, the one that the Python API takes."""
    with h5py.File(target, "w") as file:
        file.attrs.update(title=title, schema=DUMP_SCHEMA)
        for name, values in dump.items():
            if name in ROOT_ATTRIBUTES:
                file.attrs[name] = values
                continue
            values = np.asarray(values)
            if values.dtype.kind in "OU":
                values = np.char.encode(values.astype(str))
            packing = {"compression": "gzip", "shuffle": True} if values.size > 256 else {}
            file.create_dataset(name, data=values, track_times=False, **packing)
