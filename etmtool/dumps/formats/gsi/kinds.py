"""The kinds of diag file, and the order in which the EnKF reads them."""

import os
import re

LAYOUT = "GSI diag"
OZONE = "ozone"  # the topic of a warning that a namelist settles
MOST_OZONE_PASCALS = 1200  # the EnKF's bound on a pressure, which is meant in hPa
CONVENTIONAL = tuple(
    f"conv_{kind}"
    for kind in ("t", "q", "ps", "uv", "tcp", "gps", "spd", "pw", "dw", "rw", "dbz", "fed")
)
_KIND = re.compile(r"diag_(.+?)_(?:ges|anl)|pe\d+\.(.+)_\d\d\.nc")


def kind_of(path: str) -> str:
    """Return the kind of observation in a diag file, which only its name tells.

    >>> kind_of("run/diag_amsua_n19_ges.2026010100_ensmean.nc4"), kind_of("pe0003.conv_q_01.nc4")
    ('amsua_n19', 'conv_q')
    """
    named = _KIND.search(os.path.basename(path))
    return named[1] or named[2] if named else "diag"


def turn_of(path: str, *, is_radiance: bool) -> str:
    """Return a text that sorts the diag files: conventional ones, then ozone, then radiances.

    Only the namelist knows the order of the sensors; without it they go by name.
    """
    kind = kind_of(path)
    turn = CONVENTIONAL.index(kind) if kind in CONVENTIONAL else len(CONVENTIONAL) + is_radiance
    return f"{turn:04} {os.path.basename(path)}"
