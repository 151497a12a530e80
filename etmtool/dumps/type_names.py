"""Types whose names have changed since a release, and which their old names still select."""

import re

from etmtool.dumps.datasets.fields import EnumName, enum_name

_KENDA_SYSTEMS = "SYNOP|AIREP|SATOB|DRIBU|TEMP|PILOT|SATEM|SCATT|RAD|GPSRO|GPSGB|RADAR|[0-9]+"
_KENDA = re.compile(rf"((?:.*/)?(?:{_KENDA_SYSTEMS})_)([A-Z0-9]+)(?:_inst\d+_ch-?\d+)?")
_ONCE_NUMBERED = {"GEOPOT": "1", "REFL": "118"}


def former_name(name: str) -> str:
    """Return the name that a type had in earlier releases, which is usually the same.

    >>> [former_name(name) for name in ("RAD_REFL_inst207_ch1", "SYNOP_GEOPOT", "TEMP_T", "sst")]
    ['RAD_118', 'SYNOP_1', 'TEMP_T', 'sst']
    """
    if isinstance(name, EnumName):
        return f"{name.prefix}{name.number}"
    match = _KENDA.fullmatch(name)
    return match[1] + _ONCE_NUMBERED.get(match[2], match[2]) if match else name


def selectors(name: str) -> set[str]:
    """Return what a file calls a type: its name, and its number too if it is of an enum."""
    return {name, former_name(name)} if isinstance(name, EnumName) else {name}


def prefixed(prefix: str, name: str) -> str:
    """Return a type's name behind `prefix`, which its former name then has too."""
    return enum_name(name, name.number, prefix) if isinstance(name, EnumName) else prefix + name
