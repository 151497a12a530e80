"""The audit of Xa by layer, and the parts of the state that the filter treats otherwise."""

import numpy as np

from etmtool.arrays import Floats
from etmtool.diagnostics.audit.outliers import FAR_FROM, row_misfits, typical_misfit
from etmtool.dumps.datasets.fields import Labels
from etmtool.ensemble.misfit import EXACT_UP_TO
from etmtool.report.tables import Table
from etmtool.study.groups import layers
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import StoredSample

_MOST_NAMED = 3


def levels_table(found: Comparison) -> Table:
    """Tabulate the model's misfit in each layer; empty unless it is fitted to Xa with levels."""
    if (by_layer := _by_layer(found)) is None:
        return {}
    levels = by_layer.evidence.types
    return {
        "level": np.array(levels.names, dtype=object),
        "n_obs": levels.counts(),
        "grade": np.array([grade.value for grade in by_layer.grades], dtype=object),
        "misfit": by_layer.misfits,
    }


def unchanged_share(evidence: StoredSample) -> float:
    """Return the share of Xa that the filter left alone, such as land, in variables it updated."""
    shares = [share for share in evidence.unchanged.values() if share < 1]
    return float(np.mean(shares)) if shares else 0.0


def _by_layer(found: Comparison) -> Comparison | None:
    evidence = found.evidence
    levels = layers(evidence.positions) if evidence.name == "Xa" and evidence.positions else None
    return found.grouped_by(levels) if levels else None


def far_off_parts(found: Comparison) -> list[str]:
    """Name the variables, or else the layers, whose median row fits far worse than is typical."""
    rows, limit = row_misfits(found), max(FAR_FROM * typical_misfit(found), EXACT_UP_TO)
    if names := _above(found.evidence.types, rows, limit):
        return names[:_MOST_NAMED]
    if (by_layer := _by_layer(found)) is None:
        return []
    levels = by_layer.evidence.types
    known = [name for name in levels.names if name.endswith(("hPa", "km"))]
    names = _above(levels, rows, limit)[:_MOST_NAMED]
    lowest = known and known[-1 if known[-1].endswith("hPa") else 0]
    return [f"the lowest level ({name})" if name == lowest else name for name in names]


def _above(groups: Labels, rows: Floats, limit: float) -> list[str]:
    """Name the groups in which the median of the values `rows` exceeds `limit`, largest first."""
    medians = np.array([np.median(rows[groups.codes == i]) for i in range(len(groups.names))])
    return [groups.names[i] for i in np.argsort(-medians) if medians[i] > limit]
