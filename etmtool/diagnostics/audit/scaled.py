"""A replica of the filter under other errors of the observations than those of the study."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Mask
from etmtool.dumps.dump import Dump
from etmtool.ensemble.caching import recent_results
from etmtool.local.problem import Problem
from etmtool.scheme.scheme import Factor, Scheme
from etmtool.study.match.comparison import Posterior
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.replica import Replica
from etmtool.study.study import Study

_MOST_OBS = 1_000_000  # each trial holds a copy of Yb
_SECONDS_TO_COPY = 5e-9  # a value of Yb


class ScaledReplica(Replica):
    """Also applies a scheme's last factor on R, if that is one more than the study has applied."""

    def __init__(
        self, study: Study, evidence: StoredSample, problem: Problem | None = None
    ) -> None:
        super().__init__(study, evidence, problem)
        self._replicas = recent_results(self._replica, 2)

    def of(self, evidence: StoredSample) -> Replica:
        if evidence is self.evidence:
            return self
        return ScaledReplica(self.study, evidence, self.problem)

    def posterior(self, scheme: Scheme) -> Posterior:
        if (factor := added_factor(self.study, scheme)) is None:
            return super().posterior(scheme)
        replica = self._replicas(factor)
        started = replica.work.seconds
        posterior = replica.posterior(scheme)
        self.work.seconds += replica.work.seconds - started
        return posterior

    def _replica(self, factor: Factor) -> Replica:
        scale = np.where(rows_of(self.study.dump, factor.types), factor.values[0] ** -0.5, 1)
        return Replica(self.study, self.evidence, scaled_problem(self, scale))


def added_factor(study: Study, scheme: Scheme) -> Factor | None:
    return scheme.r_factor[-1] if len(scheme.r_factor) > len(study.scheme.r_factor) else None


def can_scale(replica: Replica) -> bool:
    return len(replica.problem.observations) == replica.study.dump.used <= _MOST_OBS


def rows_of(dump: Dump, name: str | None) -> Mask:
    """Return a mask of the observations of this type, or of all for None."""
    return np.isin(dump.types.names, name or dump.types.names)[dump.types.codes]


def scaled_problem(replica: Replica, scale: Floats) -> Problem:
    """Return the replica's problem with each observation's error divided by `scale`."""
    observations = replica.problem.observations.loaded()
    rows = observations.matrix * scale[:, None]
    replica.work.seconds += _SECONDS_TO_COPY * rows.size
    scaled = replace(observations, rows=rows, innovations=observations.innovations * scale)
    return replace(replica.problem, observations=scaled)
