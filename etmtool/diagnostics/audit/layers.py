"""The audit of Xa by layer, and the share of it that the filter left alone."""

import numpy as np

from etmtool.report.tables import Table
from etmtool.study.groups import layers
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import StoredSample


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
