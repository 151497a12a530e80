"""Names for the places of analyses, and the choice of which analyses to show."""

from math import isfinite

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.dumps.positions import Positions
from etmtool.report.report import Report, Table
from etmtool.report.statistics import ascending, counted
from etmtool.study.centres import vertical_coordinate
from etmtool.study.study import Study

_DENSE_OVER_REMOTE = 4


def place(study: Study, analysis: int) -> str:
    if study.is_global:
        return "global"
    return in_words(study.centres.positions, analysis) or f"analysis {study.numbers[analysis]}"


def as_point(study: Study, analysis: int) -> str | None:
    """Return the analysis' position as --point takes it, or None if it has no such position."""
    positions, vertical = study.centres.positions, vertical_coordinate(study.problem.localization)
    if positions.horizontal is None or not study.has_tapers:
        return None
    levels = getattr(positions, vertical) if vertical else None
    values = [*positions.horizontal[analysis], *([] if levels is None else [levels[analysis]])]
    return ",".join(f"{value:.7g}" for value in values if isfinite(value))


def distinct_places(study: Study, analyses: Ints, most: int) -> dict[str, int]:
    """Return, by name of place, the first `most` of `analyses` that lie at distinct places.

    Observations at one spot make equal analyses, which are named once.
    """
    found: dict[str, int] = {}
    for analysis in analyses:
        found.setdefault(place(study, analysis), int(analysis))
        if len(found) == most:
            break
    return found


def place_table(
    study: Study, report: Report, places: dict[str, int], keys: tuple[str, ...]
) -> Table:
    """Return a table with a row for each of `places`, which maps a place's name to an analysis.

    It has the name as `place`, and then the analysis' number, its position and the columns `keys`,
    all taken from the report's table `analyses`.
    """
    rows, columns = list(places.values()), ("analysis", *study.centres.positions.columns(), *keys)
    table = {name: report.tables["analyses"][name][rows] for name in columns}
    return {"place": np.array(list(places), dtype=object)} | table


def typical_places(study: Study, strength: Array, n_obs: Array) -> dict[str, int]:
    """Pick up to three analyses to show as examples, and return their indices by a display label.

    They have a high, a middling and a low `strength`, any measure by analysis of the observations'
    effect, such as DFS. Labels say "dense" or "remote" only if the observation counts `n_obs` bear
    that out.
    """
    if len(strength) <= 3 and study.at.are_few:
        return {place(study, analysis): analysis for analysis in range(len(strength))}
    order = ascending(strength)
    order = order[counted(strength)[order]]
    middling = np.abs(strength - (strength[order[0]] + strength[order[-1]]) / 2).argmin()
    high, low = int(order[-1]), int(order[len(order) // 10])
    counts_differ = n_obs[high] >= _DENSE_OVER_REMOTE * n_obs[low]
    is_dense = counts_differ and n_obs[high] >= study.dump.members
    is_remote = counts_differ and n_obs[low] < study.dump.members
    kinds = {high: "dense" if is_dense else "most changed"}
    kinds.setdefault(int(middling), "middling")
    kinds.setdefault(low, "remote" if is_remote else "less changed")
    return {f"{kind}, {place(study, analysis)}": analysis for analysis, kind in kinds.items()}


def in_words(positions: Positions, row: int) -> str:
    """Return a row's position, such as `35.5N 139.5E 250 hPa`; empty if there are no positions."""
    words = []
    if positions.horizontal is not None and positions.on_sphere:
        latitude, longitude = positions.horizontal[row]
        longitude = 180 - (180 - longitude) % 360
        words.append(f"{round(abs(latitude), 2):g}{'S' if latitude < 0 else 'N'}")
        words.append(f"{round(abs(longitude), 2):g}{'W' if longitude < 0 else 'E'}")
    elif positions.horizontal is not None:
        words.append(f"({', '.join(f'{value:g}' for value in positions.horizontal[row])})")
    if positions.pressure is not None and isfinite(positions.pressure[row]):
        words.append(f"{positions.pressure[row] / 100:.4g} hPa")
    elif positions.height is not None and isfinite(positions.height[row]):
        words.append(f"{positions.height[row]:.5g} m")
    return " ".join(words)
