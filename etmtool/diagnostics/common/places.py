"""Names for the places of analyses, and the choice of which analyses to show."""

from collections.abc import Sequence
from math import isfinite

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.dumps.positions import Positions
from etmtool.local.engine import Batch, Result
from etmtool.report.statistics import ascending, counted
from etmtool.report.tables import Table
from etmtool.report.wording import counted_noun
from etmtool.study.analysis_points import vertical_coordinate
from etmtool.study.study import Study


def place(study: Study, analysis: int) -> str:
    if study.is_global:
        return "global"
    return (
        in_words(study.analysis_points.positions, analysis) or f"analysis {study.numbers[analysis]}"
    )


def as_point(study: Study, analysis: int) -> str | None:
    """Return the analysis' position as --point takes it, or None if it has no such position."""
    positions, vertical = (
        study.analysis_points.positions,
        vertical_coordinate(study.problem.localization),
    )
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


def table_of_places(
    study: Study, metrics: Table, places: dict[str, int], keys: Sequence[str]
) -> Table:
    """Return a table with a row for each of `places`, which maps a place's name to an analysis.

    It has the name as `place`, the analysis' number and position, and the `keys` of its `metrics`.
    """
    rows = list(places.values())
    columns = {"analysis": study.numbers, **study.position_columns}
    columns |= {key: metrics[key] for key in keys}
    table = {name: values[rows] for name, values in columns.items()}
    return {"place": np.array(list(places), dtype=object)} | table


def typical_places(study: Study, strength: Array) -> dict[str, int]:
    """Pick up to three analyses to show as examples, and return their indices by a label.

    `strength` is any measure of the observations' effect, such as DFS. A label has the kind of the
    analysis, its place, and on a second line its count of observations.
    """
    measured = study.run(_weights).analyses
    weights, n_obs = measured["weight_sum"], measured["n_obs"]
    kinds = dict.fromkeys(range(len(weights)), "")
    if len(weights) > 3 or not study.at.are_few:
        kinds = {}
        for kind, analysis in _three_kinds(weights, n_obs, strength).items():
            kinds.setdefault(analysis, f"{kind}, ")
    return {
        f"{kind}{place(study, analysis)}\n{counted_noun(n_obs[analysis], 'observation')}": analysis
        for analysis, kind in kinds.items()
    }


def _weights(batch: Batch) -> Result:
    return Result({"weight_sum": batch.stack.weight_sum})


def _three_kinds(weights: Array, n_obs: Array, strength: Array) -> dict[str, int]:
    """Return a dense, a middling and a remote analysis, by the sum of their observations' weights.

    Each has more observations than the next, and twice its weight. If there are no three such
    analyses, the `strength` of the observations' effect decides, and the words say so.
    """
    high, low = _extremes(weights)
    is_between = (2 * weights[low] <= weights) & (weights <= weights[high] / 2)
    is_between &= (n_obs[low] < n_obs) & (n_obs < n_obs[high])
    words = ("dense", "middling", "remote")
    if not is_between.any():
        high, low = _extremes(strength)
        is_between[:] = True
        words = ("most changed", "middling", "less changed")
    from_halfway = np.abs(strength - (strength[high] + strength[low]) / 2)
    middle = int(np.where(is_between, from_halfway, np.inf).argmin())
    return dict(zip(words, (high, middle, low), strict=True))


def _extremes(values: Array) -> tuple[int, int]:
    """Return the index of the largest of the positive `values`, and that of their lowest decile."""
    order = ascending(values)
    order = order[counted(values)[order]]
    return int(order[-1]), int(order[len(order) // 10])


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
