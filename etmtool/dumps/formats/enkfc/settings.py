"""What an EnKF-C run's parameters mean for the filter, and which of them are not modelled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.dumps.configuration import not_modelled
from etmtool.dumps.formats.enkfc.prm import ParameterBlock
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice
from etmtool.scheme.forms import Factor, Taper

_VARIANTS = {"DENKF": "denkf", "ETKF": "symmetric"}
# These are modelled, or have done their work before observations.nc and HE.nc are written. The
# blocks of the types and of the variables go by the key that opens them.
_KNOWN = {
    "main": """MODE SCHEME ALPHA MODEL GRID OBSTYPES OBS TIME DATE WINDOWMIN WINDOWMAX ENSDIR
        ENSSIZE BGDIR KFACTOR RFACTOR LOCRAD LOCWEIGHT NLOBSMAX STRIDE SOBSTRIDE FIELDBUFFERSIZE
        INFLATION REGION POINTLOG EXITACTION BADBATCHES NCFORMAT NCCOMPRESSION ZSTATINTS
        GEOGRAPHIC FIELDSPLIT""",
    "NAME": """NAME VAR ISSURFACE STATSONLY OFFSET MLD_VARNAME MLD_THRESH HFUNCTION ASYNC LOCRAD
        LOCWEIGHT RFACTOR ERROR_STD_MIN ERROR_DOUBLING_TIME MINVALUE MAXVALUE XMIN XMAX YMIN YMAX
        ZMIN ZMAX WINDOWMIN WINDOWMAX SOBSTRIDE PERMIT_LOCATION_BASED_THINNING""",
    "VAR": "VAR GRID",
}


def filter_settings(
    main: ParameterBlock,
    types: Mapping[str, ParameterBlock],
    *,
    on_sphere: bool,
    warnings: list[Notice],
) -> dict[str, Any]:
    """Return an EnKF-C run's parameters as etmtool's settings, such as `localize` and `rtpp`.

    `main` is the main parameter file, and `types` has each observation type's parameters. With
    `on_sphere`, radii are in km. A parameter that is only approximated adds to `warnings`.
    """
    if (mode := main.word("MODE", "EnKF")).upper() != "ENKF":
        raise InputError(
            f"MODE = {mode} uses a static ensemble, which is not modelled; only EnKF is"
        )
    if (scheme := main.word("SCHEME", "DEnKF")).upper() not in _VARIANTS:
        raise InputError(f"SCHEME = {scheme} is not known; it is DEnKF or ETKF")
    settings: dict[str, Any] = {"filter_variant": _VARIANTS[scheme.upper()]}
    radii = {name: _radius(b, warnings) for name, b in types.items() if "LOCRAD" in b}
    if "LOCRAD" in main or not radii or radii.keys() != types.keys():
        main.word("LOCRAD")
        radius = _radius(main, warnings)
    else:
        radius = max(radii.values())
    settings["localize"] = Taper("gc2-support", radius, "km" if on_sphere else "")
    if on_sphere:
        settings["distance"] = "chord"
    if lengths := [Factor.of(name, own / radius) for name, own in radii.items() if own != radius]:
        settings["length_factor"] = lengths
    of_errors = [
        Factor.of(name, block.number("RFACTOR", 1))
        for name, block in [(None, main), *types.items()]
    ]
    if of_errors := [factor for factor in of_errors if factor.values != (1,)]:
        settings["r_factor"] = of_errors
    if "ALPHA" in main:
        settings["rtpp"] = round(1 - main.number("ALPHA", 1), 15)
    if most := int(main.number("NLOBSMAX", 0)):
        settings |= {"max_obs": most, "select": "nearest"}
    return settings | _inflation(main, warnings)


def _radius(block: ParameterBlock, warnings: list[Notice]) -> float:
    radii = block.numbers("LOCRAD")
    radius = radii[int(np.argmax(block.numbers("LOCWEIGHT", 1)[: len(radii)]))]
    if len(radii) > 1:
        warnings.append(
            Notice(
                Kind.NOT_MODELLED,
                f"{block.source}: several LOCRAD with LOCWEIGHT are not modelled; only "
                f"{radius:g}, which "
                "weighs most, is used",
            )
        )
    if not radius:
        raise InputError(f"{block.source}: LOCRAD must be above 0")
    return radius


def _inflation(main: ParameterBlock, warnings: list[Notice]) -> dict[str, Any]:
    """Return the settings for EnKF-C's line `INFLATION factor [ratio or PLAIN]`; {} if absent.

    The factor multiplies the analysis perturbations, so `posterior_inflation` is its square. It is
    capped unless PLAIN is given. A capping ratio other than 1 adds to `warnings`.
    """
    if "INFLATION" not in main:
        return {}
    words = main.entries["INFLATION"]
    is_plain = len(words) > 1 and words[1].upper() == "PLAIN"
    numbers = replace(main, entries={"INFLATION": words[: 2 - is_plain]}).numbers("INFLATION")
    if numbers[1:] not in ([], [1]):
        warnings.append(
            Notice(
                Kind.NOT_MODELLED,
                f"INFLATION's capping ratio {numbers[1]:g} is not modelled; 1 is used, so Xa "
                "differs",
            )
        )
    return {"posterior_inflation": round(numbers[0] ** 2, 14), "cap_inflation": not is_plain}


def unmodelled(
    main: ParameterBlock, types: Sequence[ParameterBlock], variables: Sequence[ParameterBlock]
) -> Iterator[Notice]:
    for kind, blocks in (("main", [main]), ("NAME", types), ("VAR", variables)):
        for block in blocks:
            of = "" if block is main else f" of {block.word(kind)}"
            for key in block.entries:
                if key not in _KNOWN[kind].split() and (key != "APPLYLOG" or block.is_on(key)):
                    yield not_modelled(block.source, f"{key}{of}")
