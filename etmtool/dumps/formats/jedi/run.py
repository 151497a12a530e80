"""A run of JEDI's ensemble filter, through its YAML: the observation spaces, and their files."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from glob import escape, glob
from typing import Any

from etmtool.dumps.configuration import Configuration, located, not_modelled, with_scheme
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.containers.text import text_in
from etmtool.dumps.containers.yaml_text import Entry, read_yaml
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.formats.jedi.settings import (
    SOLVER,
    Localization,
    localization_of,
    solver_settings,
)
from etmtool.dumps.screening.quality import fails_qc
from etmtool.errors import InputError, first_few
from etmtool.notices import Kind, Notice
from etmtool.scheme.forms import Factor, Taper, TypeTaper

_RANKS = r"(_\d{4,}){0,2}"  # a writer's, and perhaps a time's


@dataclass(frozen=True)
class _Space:
    name: str
    output: Entry
    localization: Localization

    @property
    def types(self) -> str:
        return f"{self.name}/*"

    def is_written_to(self, path: str) -> bool:
        stem, suffix = map(re.escape, os.path.splitext(os.path.basename(self.output.text(""))))
        return bool(re.fullmatch(stem + _RANKS + suffix, os.path.basename(path)))


@dataclass(frozen=True)
class _Run:
    source: str
    spaces: Sequence[_Space]
    settings: dict[str, Any]
    unmodelled: Sequence[str]

    @property
    def needs_spaces(self) -> bool:
        """Whether the scheme must know which space an observation is of."""
        each = [space.localization for space in self.spaces]
        differ = len({(one.horizontal, one.vertical) for one in each}) > 1
        return differ or any(one.most_locations for one in each)

    def files(self) -> list[str]:
        return [path for space in self.spaces for path in self._files_of(space)]

    def _files_of(self, space: _Space) -> list[str]:
        if not space.output:
            raise InputError(
                f"line {space.output.line}: the obs space {space.name} has no obsdataout file, "
                "which would hold its members; --config takes only the filter's settings"
            )
        path = located(space.output.text(), os.path.dirname(self.source))
        if os.path.exists(path):
            return [path]
        stem, suffix = map(escape, os.path.splitext(path))
        return sorted(filter(space.is_written_to, glob(f"{stem}_*{suffix}"))) or [path]

    def with_space(self, file: Contents) -> Contents:
        """Put the name of a file's observation space before its types, if the scheme needs it."""
        if not self.needs_spaces:
            return file
        spaces = [space for space in self.spaces if space.is_written_to(file.source)]
        if len(spaces) > 1:  # their files differ only in the folder
            path = os.path.realpath(file.source)
            spaces = [s for s in spaces if path in map(os.path.realpath, self._files_of(s))]
        if len(spaces) != 1:
            return file
        types, prefix = file.types(), f"{spaces[0].name}/"
        names = tuple(prefix + name.removeprefix(prefix) for name in types.names)
        return file.with_fields(
            {"obs_type": Field("obs_type", replace(types, names=names).texts())}
        )

    def describe(self, contents: Contents) -> Contents:
        spaces = self._spaces_in(contents) if self.needs_spaces else self.spaces
        unmodelled = [*self.unmodelled]
        unmodelled += [what for space in spaces for what in space.localization.unmodelled]
        settings = self.settings | {"distance": "chord"}
        settings |= _tapers("localize", {s.types: s.localization.horizontal for s in spaces})
        vertical = {space.types: space.localization.vertical for space in spaces}
        settings |= _tapers("localize_vertical", _in_one_coordinate(vertical, unmodelled))
        limits = {space.types: space.localization.most_locations for space in spaces}
        if any(limits.values()):
            settings["nearest_locations"] = [Factor.of(*each) for each in limits.items() if each[1]]
            if fails_qc(contents).any():
                unmodelled.append("max nobs' counting of rejected observations")
        warnings = [not_modelled(self.source, what) for what in dict.fromkeys(unmodelled)]
        if settings["inflation"] != 1:
            text = "Xa is inflated by mult even where no observation reaches, which JEDI's is not"
            contents = replace(contents, xa_warnings=(Notice(Kind.APPROXIMATION, text),))
        return with_scheme(contents, settings, warnings)

    def _spaces_in(self, contents: Contents) -> Sequence[_Space]:
        names = {name.partition("/")[0] for name in contents.type_names}
        known = [space.name for space in self.spaces]
        if strangers := sorted(names - set(known)):
            raise InputError(
                f"each obs space ({first_few(known, 4)}) has a localization of its own, but "
                f"{strangers[0]} is of none; give the files the names of their obsdataout"
            )
        return [space for space in self.spaces if space.name in names] or self.spaces


def _tapers(setting: str, by_types: dict[str, Taper | None]) -> dict[str, Any]:
    """Return the first taper as the general one, and those that differ from it by their types."""
    general = next(filter(None, by_types.values()), None)
    own = [TypeTaper(types, taper) for types, taper in by_types.items() if taper != general]
    return {setting: general or "none"} | ({f"{setting}_by_type": own} if own else {})


def _in_one_coordinate(
    tapers: dict[str, Taper | None], unmodelled: list[str]
) -> dict[str, Taper | None]:
    units = [taper.unit for taper in tapers.values() if taper]
    others = [types for types, taper in tapers.items() if taper and taper.unit != units[0]]
    unmodelled += [f"the vertical taper of {types}, in a second coordinate," for types in others]
    return tapers | dict.fromkeys(others)


def _spaces(observations: Entry) -> Iterator[_Space]:
    observers = observations if observations.is_list else observations["observers"]
    if not observers.items():
        raise observers.error("lists no obs space")
    names = set()
    for number, observer in enumerate(observers.items(), 1):
        space = observer["obs space"]
        name = re.sub(r"[^\w.+-]+", "_", space["name"].text())  # it is a part of patterns
        if name in names:
            name += f"_{number}"
        names.add(name)
        output = space["obsdataout"]["engine"] or space["obsdataout"]
        yield _Space(name, output["obsfile"], localization_of(observer))


def configuration(container: Container) -> Configuration | None:
    text = text_in(container.path)
    if not re.search(rf"""(?im)(^|[{{,])[ \t]*["']?{SOLVER}["']?[ \t]*:""", text):
        return None
    root, unmodelled = read_yaml(text), list[str]()
    if not root[SOLVER]:
        raise InputError(f"this YAML has no settings under {SOLVER}, at its top level")
    settings = solver_settings(root[SOLVER], unmodelled)
    run = _Run(container.name.file, list(_spaces(root["observations"])), settings, unmodelled)
    return Configuration(run.describe, run.files, adapt=run.with_space)
