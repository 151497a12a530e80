"""Choose between the NumPy and the compiled path. No clock is read, so a result repeats."""

import os
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np

from etmtool import progress
from etmtool.errors import EtmtoolError, UsageError, missing_extra
from etmtool.local.problem import Problem

VARIABLE = "ETMTOOL_ENGINE"
_ENGINES = ("auto", "numpy", "compiled")
_MOST_MEMBERS = 400  # beyond this a group of matrices outgrows the caches
# A job that NumPy does faster than this on one core gains too little to pay for loading kernels.
_LONG_FROM_SECONDS = 3.0
_PROBES, _PROBED_OBS = 16, 20_000


def engine_of(problem: Problem) -> str:
    return "compiled" if problem.is_compiled else "numpy"


def asked_engine() -> str:
    if (asked := os.environ.get(VARIABLE, "").lower() or "auto") not in _ENGINES:
        raise UsageError(f"{VARIABLE} takes {', '.join(_ENGINES)}, not {asked!r}")
    return asked


def with_engine(problem: Problem, analyses: int, is_taper_known: bool) -> Problem:
    """Return the problem, set to use the Numba kernels if that is asked for or would save time.

    `analyses` is how many such analyses the whole job will make. If `is_taper_known`, their cost is
    estimated from the problem's localization, and otherwise each is taken to see 5% of the
    observations.
    """
    asked = asked_engine()
    if asked == "numpy" or not _can_be_compiled(problem):
        return problem
    if asked == "auto" and analyses * _seconds_each(problem, is_taper_known) < _LONG_FROM_SECONDS:
        return problem
    if find_spec("numba") is None:
        if asked == "compiled":
            raise EtmtoolError(missing_extra("fast", f"{VARIABLE}=compiled"))
        progress.notify(missing_extra("fast", "running this several times faster"))
        return problem
    return with_kernels(replace(problem, is_compiled=True), "analysing")


def with_kernels(problem: Problem, group: str) -> Problem:
    """Load the named `group` of Numba kernels if the problem uses Numba; return the problem.

    If loading fails, the returned problem uses NumPy instead. With ETMTOOL_ENGINE=compiled that
    failure raises EtmtoolError.
    """
    if not problem.is_compiled:
        return problem
    if not (fault := _fault_in_loading(group)):
        return problem
    if asked_engine() == "compiled":
        raise EtmtoolError(f"{VARIABLE}=compiled needs a Numba that works: {fault}")
    progress.notify(f"taking the slower path, as Numba does not work here: {fault}")
    return replace(problem, is_compiled=False)


@cache
def _fault_in_loading(group: str) -> str | None:
    """Load a group of kernels, and return None, or the reason why that failed.

    It is tried only once, since an attempt can take seconds and leave Numba half imported.
    """
    try:
        from etmtool.compiled.loading import load

        load(group)
    except Exception as error:  # a broken installation, or a Numba whose internals have changed
        if os.environ.get("ETMTOOL_DEBUG"):
            raise
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None


def _can_be_compiled(problem: Problem) -> bool:
    observations, thinning = problem.observations, problem.thinning
    return (
        problem.analysis_points is not None
        and problem.localization.has_kernels
        and observations.correlation is None
        and observations.members <= _MOST_MEMBERS
        and (thinning is None or thinning.select == "nearest")
    )


def _seconds_each(problem: Problem, is_taper_known: bool) -> float:
    """Estimate the seconds that one local analysis takes with NumPy on one core.

    If `is_taper_known`, the observations in reach are counted at a few centres. Otherwise each
    analysis is taken to see 5% of them.
    """
    analysis_points, places, k = (
        problem.analysis_points,
        problem.observations.places,
        problem.observations.members,
    )
    assert analysis_points is not None
    assert places is not None
    if is_taper_known:
        stride = max(1, len(places) // _PROBED_OBS)
        probes = analysis_points.take(np.s_[:: max(1, len(analysis_points) // _PROBES)])
        weights = problem.localization.weights(probes, places.take(np.s_[::stride]))
        p = stride * np.count_nonzero(weights, axis=1)
    else:
        p = len(places) / 20
    return 1e-6 * float(np.mean(15 + np.minimum(p, k) ** 2 / 25 + p * (0.06 + k**2 / 25_000)))
