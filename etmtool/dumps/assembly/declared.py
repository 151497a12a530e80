"""The stage after any format's reader: apply --units and --qc-good, blank fills, and check Ya."""

from dataclasses import replace

from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import check_fit
from etmtool.dumps.datasets.fields import ENUM, GOOD, Field
from etmtool.dumps.datasets.fills import FillLog, field_without_fills, without_fills
from etmtool.dumps.datasets.members import with_members
from etmtool.dumps.options import ReadOptions, parse_units
from etmtool.dumps.positions import level_factor
from etmtool.dumps.screening.quality import good_flags
from etmtool.dumps.table import DEPTHS, Of, is_of_observations
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice


def as_declared(contents: Contents, options: ReadOptions) -> Contents:
    contents = _with_flags(with_units(_with_posterior(contents), options, Of.OBS), options)
    if options.get("fills") != "none":
        contents = _without_fills(contents)
    return _with_heights(contents)


def _with_posterior(contents: Contents) -> Contents:
    """Return `contents` with Ya, the analysis in observation space, read as an ensemble.

    Ya is marked unusable if it differs from the background Yb in its number of rows or members.
    """
    background, stored = contents.ensembles["Yb"], contents.fields.get("Ya")
    try:
        if stored:
            posterior = with_members(stored, background.members, background.has_members_first)
            contents = contents.without("Ya")
            contents = replace(contents, ensembles={**contents.ensembles, "Ya": posterior})
        if contents.has("Ya"):
            check_fit(contents.ensembles["Ya"], background, "observations", "members")
    except InputError as error:
        return contents.setting_aside("Ya", error)
    return contents


def with_units(contents: Contents, options: ReadOptions, *kinds: Of) -> Contents:
    """Return `contents` with the `units` attributes that the option --units sets.

    Only datasets whose prefix is in `kinds`, such as `obs` or `state`, and depths are changed. The
    unit of a latitude also goes to a longitude that has none, and the reverse. The unit of a depth
    also goes to the height derived from it.
    """
    fields, units = dict(contents.fields), parse_units(options.get("units", ()))
    for name, unit in units.items():
        prefix, _, suffix = name.rpartition("_")
        is_own = suffix == "depth" and name in fields
        if prefix not in kinds and not is_own:
            continue
        pair = {"lat": "lon", "lon": "lat", "depth": "height"}.get(suffix, suffix)
        for each in {name, f"{prefix}_{pair}"} & fields.keys():
            has_own = each in units or is_own or (suffix != "depth" and fields[each].units)
            if each == name or not has_own:
                fields[each] = _with_attribute(fields[each], "units", unit)
    return replace(contents, fields=fields)


def idle_units(contents: Contents, options: ReadOptions) -> list[Notice]:
    names = parse_units(options.get("units", ()))
    absent = [name for name in names if not contents.has(name.replace("depth", "height"))]
    return [
        Notice(Kind.OPTION, f"--units {name} has no effect: there is no such dataset")
        for name in absent
    ]


def _with_attribute(found: Field, name: str, value: object) -> Field:
    return replace(found, attributes={**found.attributes, name: value})


def _with_flags(contents: Contents, options: ReadOptions) -> Contents:
    if (given := options.get("qc_good")) is None:
        return contents
    good = good_flags(given)
    if flags := contents.fields.get("obs_qc"):
        good += tuple(str(n) for n, name in flags.attributes.get(ENUM, {}).items() if name in good)
        return contents.with_fields({"obs_qc": _with_attribute(flags, GOOD, good)})
    return contents.with_warnings(
        Notice(Kind.OPTION, "--qc-good has no effect: there is no obs_qc")
    )


def _without_fills(contents: Contents) -> Contents:
    """Return `contents` with undeclared fill values, such as -999, reading as NaN.

    Warnings about them are collected as values are read. Model states are left to `with_states`.
    """
    of_rows, of_all = FillLog(contents.rows), FillLog()
    ensembles = {
        name: without_fills(ensemble, of_rows if is_of_observations(name) else of_all)
        for name, ensemble in contents.ensembles.items()
    }
    fields = {
        name: field_without_fills(name, found, of_rows, contents.types, ensembles["Yb"])
        if is_of_observations(name) and found.size == contents.rows
        else field_without_fills(name, found, of_all)
        for name, found in contents.fields.items()
        if not found.is_broken  # a broken dataset matters only once it is needed
    }
    return replace(
        contents.with_fields(fields),
        ensembles=ensembles,
        late_warnings=lambda rows: of_rows.warnings(rows) + of_all.warnings(),
    )


def _with_heights(contents: Contents) -> Contents:
    for name in filter(contents.has, DEPTHS):
        depth, height = contents.fields[name], name.replace("depth", "height")
        contents = contents.without(name)
        if contents.has(height):
            why = f"there is {height}; --map {name}=PATH chooses it"
        elif level_factor("height", depth.units) is None:
            why = f"it has units {depth.units!r}; --units {name}=m overrides them"
        else:
            down = replace(depth, attributes={"positive": "down", **depth.attributes})
            contents = contents.with_fields({height: down})
            continue
        contents = contents.with_warnings(
            Notice(Kind.IGNORED_DATA, f"{depth.name} is not used, since {why}")
        )
    return contents
