"""Bring the files of a merge to one way of giving their members, innovations and positions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etmtool.arrays import spans
from etmtool.dumps.assembly.order import in_one_order
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import Ensemble
from etmtool.dumps.datasets.fields import GOOD, Field, as_text, rejections
from etmtool.dumps.positions import obs_positions
from etmtool.dumps.screening.quality import fails_qc
from etmtool.dumps.times import Times, read_times
from etmtool.errors import about


def in_common_form(files: Sequence[Contents]) -> list[Contents]:
    start = next(filter(None, map(read_times, files)), None)
    files = _with_like_flags(_with_like_means(in_one_order(files)))
    return [_in_common_units(file, start) for file in files]


def _with_like_flags(files: Sequence[Contents]) -> Sequence[Contents]:
    """Reduce each file's QC flags to passed or failed, unless they mean the same in all files."""
    flags = [file.fields.get("obs_qc") for file in files]
    if len({f and (f.is_text, as_text(f.attributes.get(GOOD, 0))) for f in flags}) == 1:
        return files
    alike = []
    for file in files:
        with about(file.source):
            alike.append(file.with_fields({"obs_qc": rejections("obs_qc", fails_qc(file))}))
    return alike


def _with_like_means(files: Sequence[Contents]) -> Sequence[Contents]:
    """Return the files with their ensemble means stored alike, so that they can be concatenated.

    Files may differ in having observations `y`, innovations `d` or background means `yb_mean`, or
    in storing members or perturbations. Then each gets `d` and `yb_mean` where they can be derived.
    An all-zero ensemble, as of dry rain gauges, counts as neither form.
    """

    def kinds(name: str) -> set[bool]:
        found = [file.ensembles[name] for file in files if file.has(name)]
        return {each.is_centred for each in found if not (each.is_centred and each.is_zero)}

    ways = {tuple(map(file.has, ("y", "d", "yb_mean"))) for file in files}
    if len(ways) > 1 or len(kinds("Yb")) > 1:
        files = [_with_stated_means(file, False in kinds("Yb")) for file in files]
    lacks_means = len(kinds("Yb")) > 1 and not all(file.has("yb_mean") for file in files)
    if lacks_means or len(kinds("Ya")) > 1:  # some files' means would pass for those of all
        files = [replace(f, ensembles={**f.ensembles, **_centred_posterior(f)}) for f in files]
    return files


def _with_stated_means(file: Contents, are_zeros_members: bool) -> Contents:
    given = {name: file.vector(name) for name in ("y", "d", "yb_mean") if file.has(name)}
    background = file.ensembles["Yb"]
    if {"y", "d"} <= given.keys():
        given["yb_mean"] = given["y"] - given["d"]
    elif "yb_mean" not in given and (
        not background.is_centred or (are_zeros_members and background.is_zero)
    ):
        blocks = (np.ma.masked_invalid(background.values(r)) for r in spans(*background.shape))
        given["yb_mean"] = np.concatenate([block.mean(axis=1).filled(np.nan) for block in blocks])
    if {"y", "yb_mean"} <= given.keys():
        given.setdefault("d", given["y"] - given["yb_mean"])
    return file.with_fields({name: Field(name, each) for name, each in given.items()}).without("y")


def _centred_posterior(file: Contents) -> dict[str, Ensemble]:
    posterior = file.ensembles.get("Ya")
    return {"Ya": replace(posterior, read=posterior.__getitem__)} if posterior else {}


def _in_common_units(file: Contents, start: Times | None) -> Contents:
    """Return a file with its observations' positions in degrees, Pa and metres, for merging.

    Its times become seconds from the epoch of `start`. They are dropped if they cannot be.
    """
    with about(file.source):
        positions, times = obs_positions(file), read_times(file)
    fields, units = {}, {"pressure": "Pa", "height": "m"}
    if positions.on_sphere and file.fields["obs_lat"].units:
        units |= {"lat": "degrees", "lon": "degrees"}
    for suffix, values in positions.columns().items():
        if positions.on_sphere or suffix in units:
            fields[f"obs_{suffix}"] = Field(suffix, values, {"units": units.get(suffix, "")})
    if file.has("obs_coords"):
        fields["obs_coords"] = Field("coords", positions.horizontal, {"period": positions.period})
    if times and start and times.can_count_from(start.epoch):
        fields["obs_time"] = Field("obs_time", times.since(start.epoch), start.attributes)
    return file.without("obs_time").with_fields(fields)
