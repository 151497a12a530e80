"""Find the files that go with the diag file of the ensemble mean."""

import glob
import os
import re

_MEAN = "ensmean"
_MEMBER = r"(?:mem(\d{1,9})|m(\d{3,4}))"


def member_files(path: str) -> tuple[str, dict[int, str]]:
    """Find the members' GSI diag files, given the `path` of the ensemble mean's.

    Return the wildcard pattern tried, and the paths by member number, or {} if under two are found.
    A member's path has mem001 or m001 for `ensmean`, and may be gzipped. If that word occurs
    several times, the last ones are replaced: as few as will find the members.
    """
    whole = path if _MEAN in path else os.path.abspath(path)
    pieces = whole.removesuffix(".gz").split(_MEAN)
    patterns = []
    for kept in range(len(pieces) - 1, 0, -1):
        parts = [_MEAN.join(pieces[:kept]), *pieces[kept:]]
        patterns.append("mem*".join(parts))
        form = re.compile(_MEMBER.join(map(re.escape, parts)) + r"(?:\.gz)?")
        found: dict[int, str] = {}
        for candidate in sorted(glob.glob("m*[0-9]".join(map(glob.escape, parts)) + "*")):
            match = form.fullmatch(candidate)
            if match and len(numbers := {int(n) for n in match.groups() if n}) == 1:
                found.setdefault(numbers.pop(), candidate)
        if len(found) > 1:
            return patterns[-1], dict(sorted(found.items()))
    return " or ".join(patterns), {}


def spread_file(path: str) -> str | None:
    """Return the path of the spread file beside `path`, the ensemble mean's GSI diag file.

    GSI's EnKF writes it if `write_spread_diag` is set. Return None if there is none.
    """
    stem, ending = os.path.splitext(path.removesuffix(".gz"))
    undated = re.sub(rf"\.\d{{10}}_{_MEAN}$", f".{_MEAN}", stem)  # as for conventional kinds
    names = (f"{s}_spread{ending}{packed}" for s in (stem, undated) for packed in ("", ".gz"))
    return next(filter(os.path.isfile, names), None)
