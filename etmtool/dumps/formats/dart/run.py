"""A DART run, through its input.nml: the files that it wrote, and its scheme."""

import glob
import os
from functools import partial

from etmtool.dumps.configuration import Configuration, located
from etmtool.dumps.containers.namelist import Namelist
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.text import text_in
from etmtool.dumps.contents import Contents
from etmtool.dumps.formats.dart.levels import is_cam, with_surface_pressures
from etmtool.dumps.formats.dart.settings import TABLE, described


def configuration(container: Container) -> Configuration | None:
    namelist, source = Namelist(text_in(container.path)), container.name.file
    if "filter_nml" not in namelist:
        return None
    folder = os.path.dirname(source)

    def observations() -> list[str]:
        name = namelist.group("filter_nml").text("obs_sequence_out_name", "obs_seq.final")
        return [located(name, folder)]

    def adapt(contents: Contents) -> Contents:
        is_flat = namelist.group("location_nml").logical("horiz_dist_only", True)
        if is_flat or not is_cam(namelist.group("model_nml")):
            return contents
        return with_surface_pressures(contents, source)

    return Configuration(
        partial(described, namelist=namelist, source=source, files=container.files),
        observations,
        partial(_states, namelist, container),
        adapt,
        [located(TABLE, folder)],
    )


def _states(namelist: Namelist, container: Container) -> dict[str, str]:
    """Map Xb and Xa to the stages that were written, if they have the members of the obs_seq."""
    main = namelist.group("filter_nml")
    size = main.integer("ens_size", 20)
    keys = ("num_output_state_members", "num_output_obs_members")
    of_state, of_obs = (min(size, main.integer(key, 0)) for key in keys)
    if of_state != of_obs or of_state < 2:
        return {}
    written = [stage.lower() for stage in main.texts("stages_to_write")]
    maps = {}
    for name, stage in (("Xb", "preassim"), ("Xa", "analysis")):
        if stage not in written or not (found := _stage(stage, namelist, container)):
            break
        maps[name] = found
    return maps


def _stage(stage: str, namelist: Namelist, container: Container) -> str | None:
    """Return FILE:VARIABLES for a stage, which is one file or one for each member."""
    start = os.path.join(os.path.dirname(container.name.file), stage)
    if namelist.group("filter_nml").logical("single_file_out", False):
        pattern, paths = f"{start}.nc", glob.glob(f"{glob.escape(start)}.nc")
    else:
        pattern = f"{glob.escape(start)}_member_????.nc"
        paths = sorted(glob.glob(pattern))
    if not paths:
        return None
    # Each model has its own key for its table of variables.
    values = namelist.group("model_nml").values.values()
    words = [word for value in values if isinstance(value, list) for word in value]
    named = dict.fromkeys([*(word.strip() for word in words if isinstance(word, str)), "state"])
    stored = container.files.opened(paths[0]).datasets
    variables = [name for name in named if name in stored]
    return f"{pattern}:{','.join(variables)}" if variables else None
