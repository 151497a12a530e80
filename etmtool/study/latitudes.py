"""The latitudes that a relaxation needs if it varies with them."""

from collections.abc import Callable

from etmtool.arrays import Floats
from etmtool.dumps.positions import Positions
from etmtool.errors import InputError
from etmtool.scheme.scheme import Scheme


def latitudes_for(scheme: Scheme, positions: Callable[[], Positions]) -> Floats | None:
    """Return the latitudes in degrees, or None without reading them if the scheme needs none."""
    if not scheme.relaxation.varies:
        return None
    found = positions()
    if found.horizontal is None or not found.on_sphere:
        raise InputError(
            "the relaxation varies with latitude, but the rows have no latitudes; --rtps and "
            "--rtpp make it constant"
        )
    return found.horizontal[:, 0]
