"""DART's kinds of location as positions."""

import numpy as np

from etmtool.arrays import Mask
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.formats.dart.sequence import Sequence
from etmtool.notices import Kind, Notice

# How many numbers each kind of location has. Letter case tells loc3d from loc3D.
WIDTHS = {"loc1d": 1, "loc2D": 2, "loc2s": 2, "loc3D": 3, "loc3Dxyz": 3, "loc3d": 4}
_UNIT_BOXES = ("loc1d", "loc2D", "loc3D")
_LEVELS = {"obs_pressure": (2,), "obs_height": (3, -1)}  # by the kind of level; −1 is the surface


def position_fields(sequence: Sequence, warnings: list[Notice]) -> tuple[dict[str, Field], bool]:
    """Return the observations' position datasets by name, and whether the model is idealized.

    It is if its domain is a periodic unit box, as for Lorenz-96, and it then has no calendar. An
    unsupported or ambiguous kind of DART location adds to `warnings`.
    """
    tags = [tag for tag in sequence.tags if tag in WIDTHS]
    if not tags:
        named = "".join(f" ({tag})" for tag in sequence.tags)
        if len(sequence.keys):
            warnings.append(Notice(Kind.IGNORED_DATA, f"this kind of location{named} is not read"))
        return {}, False
    places = sequence.locations[:, : WIDTHS[tags[0]]]
    tag = tags[0] if not ((places < 0) | (places > 1)).any() else tags[-1]
    if len(tags) > 1:
        warnings.append(
            Notice(
                Kind.GUESSED,
                f"a binary file does not say if it has {' or '.join(tags)}; took {tag}",
            )
        )
    if tag in (*_UNIT_BOXES, "loc3Dxyz"):
        period = {"period": 1.0} if tag in _UNIT_BOXES else {}
        coords = places[:, 0] if tag == "loc1d" else places
        return {"obs_coords": Field(tag, coords, period)}, tag in _UNIT_BOXES
    fields = {
        "obs_lon": Field(f"{tag} longitude", np.degrees(places[:, 0]), {"units": "degrees"}),
        "obs_lat": Field(f"{tag} latitude", np.degrees(places[:, 1]), {"units": "degrees"}),
    }
    for name, kinds in _LEVELS.items() if tag == "loc3d" else ():
        if (is_kind := np.isin(places[:, 3], kinds)).any():
            levels, units = np.where(is_kind, places[:, 2], np.nan), "m" if 3 in kinds else "Pa"
            fields[name] = Field(f"loc3d {name[4:]}", levels, {"units": units})
    return fields, False


def at_surface(sequence: Sequence) -> Mask | None:
    """Mark the observations whose height is only the surface's elevation."""
    return sequence.locations[:, 3] == -1 if "loc3d" in sequence.tags else None
