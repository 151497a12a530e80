"""What DART's input.nml means for the filter, and which of its keys are not modelled."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from etmtool.dumps.configuration import Key, located, not_modelled, unmodelled_keys, with_scheme
from etmtool.dumps.containers.namelist import Group, Namelist
from etmtool.dumps.containers.neighbours import Neighbours
from etmtool.dumps.contents import Contents
from etmtool.dumps.formats.dart.levels import is_cam
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

TABLE = "sampling_error_correction_table.nc"
KEYS = (
    Key("assim_tools_nml", "cutoff", "the half-width of a taper on increments"),
    Key(
        "assim_tools_nml",
        "special_localization_obs_types, special_localization_cutoffs",
        "a type's own half-width",
    ),
    Key("assim_tools_nml", "sampling_error_correction", f"needs {TABLE} beside the namelist"),
    Key("cov_cutoff_nml", "select_localization", "Gaspari-Cohn or a boxcar, but not the ramp"),
    Key(
        "location_nml",
        "horiz_dist_only, vert_normalization_pressure, vert_normalization_height, "
        "vert_normalization_scale_height",
        "a radial taper",
    ),
    Key("location_nml", "approximate_distance", "arcs from tables of cosines"),
    Key("model_nml", "vertical_localization_coord", "CAM's pressure or scale height"),
    Key("filter_nml", "inf_flavor, inf_initial", "RTPS, or a fixed posterior inflation"),
    Key("filter_nml", "num_groups", "a group filter", False, (1,)),
    Key("assim_tools_nml", "filter_kind", "filters other than the EAKF", False, (1,)),
    Key("algorithm_info_nml", "qceff_table_filename", "other distributions", False, ("",)),
    Key("assim_tools_nml", "adaptive_localization_threshold", "a varying cutoff", False, (-1, 0)),
    Key("assim_tools_nml", "adjust_obs_impact, spread_restoration", "other gains", False, (False,)),
    Key(
        "location_nml",
        "special_vert_normalization_obs_types",
        "a type's own vertical scale",
        False,
        ("", "null"),
    ),
    Key("model_nml", "model_damping_ends_at_level", "damping at CAM's top", False, (-1, 0)),
    Key("model_nml", "no_normalization_of_scale_heights", "if it is false", False, (True,)),
)
_GASPARI_COHN, _BOXCAR = 1, 2
_RTPS = 4
_NO_STATE = (
    "The state is read from the stages preassim and analysis, if stages_to_write lists them and "
    "num_output_state_members equals num_output_obs_members."
)
# For each vertical coordinate: its unit, the key of its length for each radian, and its default.
_VERTICALS = {
    "PRESSURE": ("Pa", "vert_normalization_pressure", 1e5),
    "HEIGHT": ("m", "vert_normalization_height", 1e4),
    "SCALEHEIGHT": ("lnp", "vert_normalization_scale_height", 5.0),
}
_WRF_VERTICALS = {2: "PRESSURE", 3: "HEIGHT", 4: "SCALEHEIGHT"}


def described(contents: Contents, namelist: Namelist, source: str, files: Neighbours) -> Contents:
    """Return the contents with the scheme of the `namelist`, which is the file `source`."""
    main, tools = namelist.group("filter_nml"), namelist.group("assim_tools_nml")
    size = main.integer("ens_size", max(20, contents.members))
    if contents.members > size:
        raise main.error("ens_size", f"is {size}, but the run has {contents.members} members")
    warnings = list(_unmodelled(namelist, source))
    settings: dict[str, Any] = {"taper_on": "increments"}
    settings |= _tapers(contents, namelist, source, warnings)
    settings |= _posterior_inflation(main, source, warnings)
    if tools.logical("sampling_error_correction", False):
        table = located(TABLE, os.path.dirname(source))
        settings["sampling_error_correction"] = _correction(table, size, files)
    if not contents.has("Xb"):
        contents = replace(contents, remarks=[*contents.remarks, _NO_STATE])
    return with_scheme(contents, settings, warnings)


def _unmodelled(namelist: Namelist, source: str) -> Iterator[Notice]:
    for group in dict.fromkeys(key.group for key in KEYS):
        yield from unmodelled_keys(source, KEYS, group, namelist.group(group).values)
    if is_cam(model := namelist.group("model_nml")):
        table = [word.upper() for word in model.texts("state_variables")]
        for name, _, low, high, update in zip(*[iter(table)] * 5, strict=False):
            if name and ({low, high} - {"NA", ""} or update == "NO_COPY_BACK"):
                yield not_modelled(source, f"clamping or keeping {name} in state_variables")


def _tapers(
    contents: Contents, namelist: Namelist, source: str, warnings: list[Notice]
) -> dict[str, Any]:
    tools, location = namelist.group("assim_tools_nml"), namelist.group("location_nml")
    shape = namelist.group("cov_cutoff_nml").integer("select_localization", _GASPARI_COHN)
    if shape not in (_GASPARI_COHN, _BOXCAR):
        warnings.append(not_modelled(source, f"select_localization = {shape}"))
    kind, factor = ("boxcar", 2) if shape == _BOXCAR else ("gc-half-width", 1)
    cutoff = tools.positive("cutoff", 0.2)
    special = _special_cutoffs(tools)
    special = {name: special[name] for name in contents.whole.type_names if name in special}

    def tapers(setting: str, scale: float, unit: str) -> dict[str, Any]:
        def taper(length: float) -> str:
            return f"{kind}:{factor * scale * length:.12g}{unit}"

        by_type = [f"{name}={taper(length)}" for name, length in special.items()]
        own = {f"{setting}_by_type": by_type} if by_type else {}
        return {setting: taper(cutoff)} | own

    if not contents.has("obs_lat"):
        return tapers("localize", 1, "")
    settings: dict[str, Any] = tapers("localize", 1, "rad")
    if location.logical("approximate_distance", False):
        settings["approximate_distance"] = True
    has_levels = contents.has("obs_pressure") or contents.has("obs_height")
    if location.logical("horiz_dist_only", True):
        return settings
    if not has_levels:
        warnings.append(not_modelled(source, "horiz_dist_only without pressures or heights"))
        return settings
    unit, key, default = _VERTICALS[_vertical(contents, namelist, source, warnings)]
    settings |= tapers("localize_vertical", location.positive(key, default), unit)
    return settings | {"combine": "radial"}


def _special_cutoffs(tools: Group) -> dict[str, float]:
    names = [name.upper() for name in tools.texts("special_localization_obs_types")]
    names = [name for name in names if name not in ("", "NULL")]
    cutoffs = tools.numbers("special_localization_cutoffs")[: len(names)]
    if len(cutoffs) < len(names) or min(cutoffs, default=1) <= 0:
        raise tools.error("special_localization_cutoffs", "needs a value above 0 for each type")
    return dict(zip(names, cutoffs, strict=True))


def _vertical(contents: Contents, namelist: Namelist, source: str, warnings: list[Notice]) -> str:
    """Return the coordinate in which the model measures vertical distances."""
    model = namelist.group("model_nml")
    guess = "PRESSURE" if contents.has("obs_pressure") else "HEIGHT"
    if not is_cam(model):
        guess = _WRF_VERTICALS.get(model.integer("vert_localization_coord", 0), guess)
        text = (
            f"{os.path.basename(source)}: how this model converts levels is not modelled; the "
            f"vertical taper in {guess.lower()} is our guess"
        )
        warnings.append(Notice(Kind.NOT_MODELLED, text))
        return guess
    named = model.text("vertical_localization_coord", "PRESSURE").upper()
    if (plain := named.replace("_", "").replace(" ", "")) not in ("PRESSURE", "SCALEHEIGHT"):
        warnings.append(not_modelled(source, f"vertical_localization_coord = {named}"))
    return plain if plain in _VERTICALS else guess


def _posterior_inflation(main: Group, source: str, warnings: list[Notice]) -> dict[str, float]:
    """Prior inflation is in the stored members already, unless it acts on the observations."""
    prior, posterior = main.integers("inf_flavor", (0, 0))[:2]
    value = main.numbers("inf_initial", (1, 1))[1]
    if prior == 1:
        warnings.append(not_modelled(source, "inf_flavor 1, inflation in observation space,"))
    if posterior == 0:
        return {}
    if posterior == _RTPS:
        return {"rtps": value}
    is_fixed = (
        posterior != 1
        and not main.logicals("inf_initial_from_restart", (False, False))[1]
        and not main.logicals("inf_sd_initial_from_restart", (False, False))[1]
        and main.logicals("inf_deterministic", (True, True))[1]
        and main.numbers("inf_sd_initial", (0, 0))[1] <= 0
        and main.numbers("inf_damping", (1, 1))[1] == 1
    )
    if is_fixed:
        return {"posterior_inflation": value}
    what = f"the varying posterior inflation of inf_flavor {posterior}"
    warnings.append(not_modelled(source, what))
    return {}


def _correction(path: str, size: int, files: Neighbours) -> str:
    """Return the sampling error correction for `size` members, as the text of its setting."""
    if not os.path.isfile(path):
        raise InputError(
            f"sampling_error_correction is on, but there is no file {path}; copy the run's there"
        )
    sizes = files.dataset(path, "ens_sizes").numbers().ravel()
    if size not in sizes:
        raise InputError(f"{path} has no row for ens_size = {size}")
    means, alphas = (files.dataset(path, name).numbers() for name in ("true_corr_mean", "alpha"))
    if means.shape != alphas.shape or means.shape[:-1] != sizes.shape:
        raise InputError(f"{path}: true_corr_mean and alpha must have a row for each of ens_sizes")
    row = int(np.argmax(sizes == size))
    return ",".join(map(repr, [*means[row].tolist(), *alphas[row].tolist()]))
