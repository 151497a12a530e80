"""`etmtool.compare`."""

import os
from collections.abc import Sequence
from typing import Unpack

from etmtool.diagnostics.compare.experiment import Experiment, sources_of
from etmtool.diagnostics.compare.findings import word
from etmtool.diagnostics.compare.numbers import measure
from etmtool.dumps.assembly.sources import Source
from etmtool.report.report import Report
from etmtool.study.options import Options


def compare(
    control: Source | Sequence[Source],
    trial: Source | Sequence[Source],
    *,
    split: str | None = None,
    **options: Unpack[Options],
) -> Report:
    """Say whether the trial's background fits the observations better than the control's.

    Parameters
    ----------
    control, trial
        Each a dump, a pattern such as "run/*.h5", or a list with a dump for each cycle. A list
        within that list is merged. Each side takes its settings from its attributes or an audit.
    split
        "time", or a length such as "6h", for files that hold several cycles.
    **options
        The shared options of `help(etmtool)`, which hold for both sides. The figures of T are of
        a `sample` of each cycle's analyses (2,000 by default).

    Returns
    -------
    Report
        The `verdict` on the trial is "better", "worse" or "unclear". `change` is its root mean
        square innovation over the control's, less 1, on the observations that both used. From
        eight cycles on, `change_low` and `change_high` are a 95% interval. The tables are `types`,
        `levels`, `figures`, `settings` and `cycles`.

    Examples
    --------
    An observation of 9 is missed by 4 in the control, and by 3 in the trial.

    >>> control = {"Yb": [[4, 5, 6]], "R": 4, "y": [9]}
    >>> summary = compare(control, control | {"Yb": [[5, 6, 7]]}).summary
    >>> summary["change"], summary["verdict"]
    (-0.25, 'unclear')
    """
    return compare_experiments(
        Experiment(_name(control, "control"), sources_of(control), options, split),
        Experiment(_name(trial, "trial"), sources_of(trial), options, split),
    )


def compare_experiments(control: Experiment, trial: Experiment) -> Report:
    with control, trial:
        return word(measure(control, trial))


def _name(given: object, role: str) -> str:
    return os.fspath(given) if isinstance(given, str | os.PathLike) else role
