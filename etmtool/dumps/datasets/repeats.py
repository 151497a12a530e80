"""Datasets that are repeated for each member, as `xarray.concat` leaves them."""

from collections.abc import Collection, Mapping

import numpy as np

from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.datasets.views import at_index
from etmtool.errors import InputError


def is_repeated(found: Field, axis: int) -> bool:
    first, values = at_index(found, axis, 0).raw(), found.raw()
    first = np.expand_dims(first, axis)
    return bool(((values == first) | ((values != values) & (first != first))).all())


def collapsed(
    fields: Mapping[str, Field], ensemble: Field, member_axis: int, own: Collection[str]
) -> dict[str, Field]:
    """Without dimension names, only those of `own` that have the ensemble's very shape."""
    dimension = ensemble.dimensions[member_axis] if ensemble.dimensions else ""
    kept = dict(fields)
    for name, found in fields.items():
        if name in ("Ya", "T", "H") or name.startswith("transform_"):
            continue
        if dimension and found.dimensions.count(dimension) == 1:
            axis = found.dimensions.index(dimension)
        elif name in own and _has_shape_of(name, found, ensemble):
            axis = member_axis
        else:
            continue
        if not is_repeated(found, axis):
            how = "once (without the members' perturbations)" if name == "y" else "once"
            raise InputError(
                f"{found} differs between the members, but they share one {name}; save it {how}"
            )
        kept[name] = at_index(found, axis, 0)
    return kept


def _has_shape_of(name: str, found: Field, ensemble: Field) -> bool:
    """A square R is a covariance, and a matrix of characters holds names."""
    if found.shape != ensemble.shape or min(found.shape) < 2:
        return False
    has_letters = found.data.dtype == "S1" or found.text_attribute("MATLAB_class") == "char"
    is_covariance = name == "R" and len(found.shape) == 2 and len(set(found.shape)) == 1
    return not (has_letters or is_covariance)
