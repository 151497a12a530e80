"""What the keys of &nam_enkf mean for the filter."""

from collections.abc import Sequence
from dataclasses import replace
from glob import escape
from typing import Any

from etmtool.dumps.configuration import not_modelled
from etmtool.dumps.containers.namelist import Group
from etmtool.dumps.formats.gsi.keys import BANDS
from etmtool.notices import Notice
from etmtool.scheme.forms import Bands, Factor, Taper, TypeTaper

_DEFAULT_KM = 2800.0
_DEFAULT_LNP = 2.0
_AT_THE_SURFACE = ("conv_ps", "conv_tcp")


def filter_settings(
    source: str, group: Group, kinds: Sequence[str], radiances: Sequence[str]
) -> tuple[dict[str, Any], list[Notice]]:
    """Return the scheme, and warnings of values that are not modelled.

    `kinds` are the kinds of diag file in the run, which include the `radiances`.
    """
    warnings: list[Notice] = []
    lengths = _bands(group, "corrlength*", [_DEFAULT_KM] * 3)
    if min(lengths.values) < 0:
        warnings.append(not_modelled(source, "a negative corrlength* (an adaptive length)"))
        south, tropics, north = map(abs, lengths.values)
        lengths = replace(lengths, south=south, tropics=tropics, north=north)
    settings = _update(group)
    settings |= {"localize": _taper(group, "corrlength*", lengths, "km"), "distance": "chord"}
    is_letkf = group.logical("letkf_flag", False)
    is_flat = is_letkf and group.logical("letkf_novlocal", False)
    if not (is_flat or group.logical("modelspace_vloc", False)):
        settings |= _vertical_tapers(group, kinds, radiances)
        settings["combine"] = "radial" if is_letkf else "product"
    if radiances and (factor := group.positive("saterrfact", 1)) != 1:
        settings["r_factor"] = [Factor.of(_types_of(radiances), factor)]
    for name, key, most in (("rtpp", "analpertwt*_rtpp", 1), ("rtps", "analpertwt*", 2)):
        weights = _bands(group, key, [0] * 3)
        if not 0 <= min(weights.values) <= max(weights.values) <= most:
            warnings.append(not_modelled(source, f"{key} outside 0 to {most}"))
        elif len(set(weights.values)) > 1:
            settings[f"{name}_by_latitude"] = str(weights)
        elif weights.tropics:
            settings[name] = weights.tropics
    if settings.keys() & {"rtps", "rtps_by_latitude"}:
        settings["rtps_bounds"] = _bounds(group)
    return settings, warnings


def _update(group: Group) -> dict[str, Any]:
    """Return the settings that tell the kind of filter, and which observations it takes."""
    is_denkf = group.logical("denkf", False)
    if not group.logical("letkf_flag", False):
        threshold = min(group.positive("paoverpb_thresh", 1), 1)
        return {"taper_on": "increments", "skip_threshold": threshold, "serial_denkf": is_denkf}
    is_gain_form = group.logical("getkf", False) or group.logical("modelspace_vloc", False)
    settings: dict[str, Any] = {
        "taper_on": "weights",
        "filter_variant": "denkf" if is_denkf and is_gain_form else "symmetric",
    }
    if (most := group.integer("nobsl_max", -1)) > 0:
        settings["nearest_obs"] = most
    return settings


def _vertical_tapers(
    group: Group, kinds: Sequence[str], radiances: Sequence[str]
) -> dict[str, Any]:
    general = _bands(group, "lnsigcutoff*", [_DEFAULT_LNP] * 3)
    taper = _taper(group, "lnsigcutoff*", general, "lnp")
    at_the_surface = [kind for kind in kinds if kind in _AT_THE_SURFACE]
    by_type = []
    for key, theirs in (("lnsigcutoffsat*", radiances), ("lnsigcutoffps*", at_the_surface)):
        stated = _bands(group, key, general.values).values
        pairs = zip(stated, general.values, strict=True)
        south, tropics, north = (usual if own < 0 else own for own, usual in pairs)
        lengths = Bands(south, tropics, north, *_edges(group))
        if theirs and lengths.values != general.values:
            by_type.append(TypeTaper(_types_of(theirs), _taper(group, key, lengths, "lnp")))
    if not by_type:
        return {"localize_vertical": taper}
    return {"localize_vertical": taper, "localize_vertical_by_type": by_type}


def _types_of(kinds: Sequence[str]) -> str:
    return ",".join(f"{escape(kind)}_*" for kind in kinds)


def _bands(group: Group, pattern: str, defaults: Sequence[float]) -> Bands:
    """Read the three keys that `pattern` stands for, with sh, tr and nh for its *."""
    keys = [pattern.replace("*", band) for band in BANDS]
    south, tropics, north = map(group.number, keys, defaults)
    return Bands(south, tropics, north, *_edges(group))


def _edges(group: Group) -> tuple[float, float]:
    middle = group.number("latbound", 25)
    width = group.number("delat", 10)
    if not 0 <= width / 2 <= middle <= 90:
        raise group.error("latbound", "must lie from half of delat to 90, and delat from 0")
    return middle - width / 2, middle + width / 2


def _taper(group: Group, pattern: str, lengths: Bands, unit: str) -> Taper:
    for band, length in zip(BANDS, lengths.values, strict=True):
        if length <= 0:
            raise group.error(pattern.replace("*", band), f"must be above 0, not {length:g}")
    taper = Taper("gc-support", lengths.tropics, unit)
    if len(set(lengths.values)) == 1:
        return taper
    south, north = lengths.south / lengths.tropics, lengths.north / lengths.tropics
    return replace(taper, bands=replace(lengths, south=south, tropics=1, north=north))


def _bounds(group: Group) -> str:
    least = max(group.number("covinflatemin", 1), 0)
    largest = group.number("covinflatemax", 1e30)
    # The EnKF applies the lower bound last.
    return f"{least!r},{max(least, largest)!r}"
