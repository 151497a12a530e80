"""Which files of a merge are of one instrument, and what each file says of its own rows."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Field, Labels
from etmtool.dumps.screening.selection import matching_types
from etmtool.dumps.type_names import former_name, prefixed, selectors
from etmtool.errors import InputError
from etmtool.scheme.forms import Unreadable

_DIGITS_OF_A_CYCLE = 6  # a number with at least this many digits is taken for a date


def told_apart(files: Sequence[Contents]) -> list[Contents]:
    """Return the files relabelled so that their instruments stay distinct once they are merged.

    The instrument is taken from the file name, and is prefixed to any observation type that several
    instruments share. A file's `r_factor`, which multiplies the error variances, keeps applying to
    that file's observations only.
    """
    instruments = _instruments([file.source for file in files])
    stems = [Path(instrument).stem for instrument in instruments]
    prefixes = stems if len(set(stems)) == len(set(instruments)) else instruments
    users, numbers = defaultdict(set), defaultdict(set)
    for prefix, file in zip(prefixes, files, strict=True):
        for name in file.type_names:
            for selector in selectors(name):
                users[selector].add(prefix)
            numbers[prefix, name].add(former_name(name))

    def merged_name(prefix: str, name: str) -> str:
        if len(numbers[prefix, name]) > 1:  # so that no number selects it in only some files
            name = str(name)
        is_shared = any(len(users[selector]) > 1 for selector in selectors(name))
        return prefixed(f"{prefix}/", name) if is_shared else name

    is_renamed = any(len(each) > 1 for each in users.values())
    is_factor_shared = not is_renamed and len({f.settings.get("r_factor") for f in files}) == 1
    labelled = []
    for prefix, file in zip(prefixes, files, strict=True):
        types = file.types()
        names = tuple(merged_name(prefix, name) for name in types.names)
        file = file if is_factor_shared else _with_own_factor(file, types)
        texts = replace(types, names=names).texts()
        labelled.append(file.with_fields({"obs_type": Field("obs_type", texts)}))
    return labelled


def _instruments(sources: Sequence[str]) -> list[str]:
    """Return the file names without the numbers that only tell ranks or cycles apart.

    >>> _instruments(["n15_0.h5", "n15_1.h5", "n18_0000.h5", "t.2026010100", "t.2026010106"])
    ['n15.h5', 'n15.h5', 'n18.h5', 't', 't']
    """
    names = [re.sub(r"([_.]\d{4}){1,2}(?=(\.\w+)*$)", "", source) for source in sources]
    # Texts and numbers take turns. A number is dropped with its separator, the last one first.
    pieces = [re.split(r"([-_.]?[0-9]{1,18})", name) for name in names]
    for place in range(max(map(len, pieces)) - 2, 0, -2):
        series = defaultdict(list)
        for each in (each for each in pieces if place < len(each)):
            series[*each[:place], "", *each[place + 1 :]].append(each)
        for alike in series.values():
            if _count_ranks_or_cycles({each[place].lstrip("-_.") for each in alike}):
                for each in alike:
                    each[place] = ""
    return list(map("".join, pieces))


def _count_ranks_or_cycles(digits: set[str]) -> bool:
    numbers = sorted(map(int, digits))
    are_ranks = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return len(numbers) > 1 and (are_ranks or min(map(len, digits)) >= _DIGITS_OF_A_CYCLE)


def _with_own_factor(file: Contents, types: Labels) -> Contents:
    """Return the file with its attribute `r_factor` as a dataset, so that it survives a merge.

    `types` gives each observation's type, and the dataset has each observation's factor.
    """
    if (stated := file.settings.get("r_factor")) is None or file.has("r_factor"):
        return file
    if isinstance(stated, Unreadable):
        raise InputError(f"{file.source}: attribute r_factor: {stated.text!r} is not F or TYPE=F")
    factors = np.ones(len(types.names))
    for factor in stated:
        codes, _ = matching_types(factor.types or "*", types.names)
        factors[list(set(codes))] *= factor.values[0]
    attributes = {name: value for name, value in file.attributes.items() if name != "r_factor"}
    own = Field("attribute r_factor", factors[types.codes])
    return replace(file, attributes=attributes).with_fields({"r_factor": own})
