"""The name of a dump, whose parts other names may use as {stem}, {parent} and {time}."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from etmtool.errors import UsageError

IN_MEMORY = "<arrays>"  # the name of a dump that is no file


@dataclass(frozen=True)
class Name:
    text: str  # the name as reports show it
    file: str  # the first file, if several are merged
    group: str | None = None
    time: str | None = None  # the cycle's time, under --split

    @classmethod
    def given(cls, text: str) -> "Name":
        """Parse FILE or FILE:/group. If a file exists under the whole text, there is no group."""
        path, colon, group = text.rpartition(":/")
        if colon and not os.path.exists(text) and (path == "-" or os.path.exists(path)):
            return cls(text, path, group.strip("/"))
        return cls(text, text)

    def __str__(self) -> str:
        return self.text

    def at(self, time: str) -> "Name":
        return Name(f"{self.text}@{time}", self.file, self.group, time)

    def fill_in(self, pattern: str) -> str:
        """Replace {stem}, {parent} and {time} in `pattern`.

        {stem} is the file's name without its ending, joined with the group. {parent} is the name of
        its folder, and {time} is the time of a cycle of --split.

        >>> [Name("", file).fill_in("{stem}") for file in ("a/b.h5.gz", "obs_seq.final.18", "-")]
        ['b', 'obs_seq.final.18', 'stdin']
        >>> Name("", "runs/c06/dump.nc").at("2026-01-01T06:00:00").fill_in("{parent}_{time}.h5")
        'c06_20260101T060000.h5'
        """
        if self.time:
            pattern = pattern.replace("{time}", re.sub(r"(?<=\d)[-:]", "", self.time))
        elif "{time}" in pattern:
            raise UsageError("{time} stands for a cycle of --split, and only in an output's name")
        path, groups = Path(self.file), self.group.split("/") if self.group else []
        stem = re.sub(r"(\.(h5|hdf5?|he5|nc4?|mat|jld2?))?(\.gz)?$", "", path.name)
        stem = "_".join(["stdin" if self.file == "-" else stem, *groups])
        return pattern.replace("{stem}", stem).replace("{parent}", path.absolute().parent.name)
