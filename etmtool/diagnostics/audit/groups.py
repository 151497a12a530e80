"""The audit's misfit by type and by layer, and the share of Xa that the filter left alone."""

import numpy as np

from etmtool.diagnostics.audit.causes import mean_misfits
from etmtool.report.tables import Table
from etmtool.study.groups import layers
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import StoredSample


def types_table(found: Comparison) -> Table:
    modelled = found.by_type(found.modelled)
    return _graded("type", found) | {
        "misfit_mean": mean_misfits(found),
        "update_ratio": found.by_type(found.stored) / np.where(modelled > 0, modelled, np.nan),
    }


def levels_table(found: Comparison) -> Table:
    """Tabulate the model's misfit in each layer; empty unless it is fitted to Xa with levels."""
    evidence = found.evidence
    levels = layers(evidence.positions) if evidence.name == "Xa" and evidence.positions else None
    return _graded("level", found.grouped_by(levels)) if levels else {}


def _graded(grouping: str, found: Comparison) -> Table:
    groups = found.evidence.types
    return {
        grouping: np.array(groups.names, dtype=object),
        "n_obs": groups.counts(),
        "grade": np.array([grade.value for grade in found.grades], dtype=object),
        "misfit": found.misfits,
    }


def unchanged_share(evidence: StoredSample) -> float:
    """Return the share of Xa that the filter left alone, such as land, in variables it updated."""
    shares = [share for share in evidence.unchanged.values() if share < 1]
    return float(np.mean(shares)) if shares else 0.0
