"""Whether the ensemble has collapsed or diverged, which voids advice on its size and its tapers."""

import numpy as np

from etmtool.arrays import Floats, spans
from etmtool.dumps.dump import Dump
from etmtool.ensemble.consistency import Overlaps, Totals, sound_trace
from etmtool.notices import Kind, Notice
from etmtool.study.inflation_field import InflationField
from etmtool.study.study import Study


def field_at_observations(field: InflationField, dump: Dump) -> Floats:
    """Return the inflation at each used observation, or its mean if they have no positions."""
    return field.at(dump.positions) if dump.positions.count else np.full(dump.used, field.mean)


def broken_totals(study: Study) -> Totals | None:
    """Return the sums over all types if they show a collapse or a divergence, else None."""
    dump, observations = study.dump, study.problem.observations
    d = observations.innovations
    enough = sound_trace(d)
    rho = field_at_observations(study.field, dump) if study.field else np.ones(dump.used)
    count = 0
    trace = 0.0
    overlaps = Overlaps(np.array([dump.used]), dump.members)
    for rows in spans(dump.used, dump.members):
        z = observations.rows[rows] * np.sqrt(rho[rows, None])
        trace += float(np.vdot(z, z))
        if trace >= enough:  # which mostly spares the pass over Yb
            return None
        count += int((z.any(axis=1) | (d[rows] != 0)).sum())
        overlaps.add(np.zeros(len(z), np.intp), z)
    overlap = overlaps.of_all()
    if dump.correlation is not None:
        overlap += float(np.vdot(dump.correlation, dump.correlation)) - dump.used
    if dump.innovations is None:
        totals = Totals(dump.used, trace, np.nan, overlap, dump.members)
    else:
        totals = Totals(count, trace, float(d @ d), overlap, dump.members)
    return totals if totals.is_broken else None


def breakdown_in_words(totals: Totals) -> str:
    """Say how `totals` that are broken show it."""
    if totals.is_collapsed:
        return (
            f"the ensemble has collapsed: its spread is {totals.relative_spread:.2g} times the "
            "observations' errors, so they have no effect"
        )
    return (
        f"the filter may have diverged: the innovations are {totals.consistency:.3g} times what "
        f"spread and R predict, as if the spread were {totals.inflation**0.5:.3g} times too small"
    )


def breakdown_warning(totals: Totals) -> Notice:
    topic = "collapse" if totals.is_collapsed else "innovations"
    return Notice(Kind.DIVERGENCE, f"{breakdown_in_words(totals)}; see etmtool innovations", topic)
