"""A twin experiment with the model of Lorenz (1996): a truth, its observations, and a filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.ensemble.span import SpanSums, span_sums
from etmtool.ensemble.variants import Choices
from etmtool.errors import UsageError
from etmtool.local.geometry import Plane
from etmtool.local.localization import Places
from etmtool.local.stacks import global_stack
from etmtool.scheme.scheme import Factor, Scheme
from etmtool.twin.filtering import Analysis, Filter

TIME_STEP = 0.05
_STEPS_TO_ATTRACTOR = 500
_BLOWN_UP = 1e3
TYPES = ("even", "odd")  # the observations alternate


def advance(states: Floats, steps: int, forcing: float = 8.0) -> Floats:
    """Return Lorenz-96 `states` after `steps` fourth-order Runge–Kutta steps of `TIME_STEP`.

    The variables run along the first dimension. The model is dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F,
    where F is the `forcing`.
    """

    def tendency(x: Floats) -> Floats:
        ring = np.concatenate([x[-2:], x, x[:1]])
        return (ring[3:] - ring[:-3]) * ring[1:-2] - x + forcing

    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(steps):
            first = tendency(states)
            second = tendency(states + TIME_STEP / 2 * first)
            third = tendency(states + TIME_STEP / 2 * second)
            fourth = tendency(states + TIME_STEP * third)
            states = states + TIME_STEP / 6 * (first + 2 * (second + third) + fourth)
    return states


def _by_type(factors: Sequence[Factor], option: str) -> Floats:
    product = np.ones(len(TYPES))
    for factor in factors:
        if factor.types not in (None, *TYPES) or len(factor.values) > 1:
            raise UsageError(
                f"{option}: a twin's types are {' and '.join(TYPES)}, not {factor.text}"
            )
        product[TYPES.index(factor.types) if factor.types else slice(None)] *= factor.values[0]
    return product


@bundle
class Cycle:
    truth: Floats
    observed: Floats
    background: Floats
    analysis: Analysis


@dataclass(frozen=True)
class Experiment:
    """The settings of a twin experiment that cycles an ensemble filter on the Lorenz-96 model."""

    cycles: int = 1000
    seed: int = 0
    ensemble_size: int = 24
    scheme: Scheme = Scheme(inflation=1.04)  # noqa: RUF009 (frozen)
    variables: int = 40
    forcing: float = 8.0
    obs_every: int = 1
    obs_error: float = 1.0
    steps: int = 1  # model steps between analyses

    @property
    def observed(self) -> Ints:
        return np.arange(0, self.variables, self.obs_every)

    def filter(self) -> Filter:
        types, scheme = np.arange(len(self.observed)) % 2, self.scheme
        error_std = self.obs_error * np.sqrt(_by_type(scheme.r_factor, "--r-factor"))[types]
        stretch = _by_type(scheme.length_factor, "--length-factor")[types]
        places, ring = Places.on_line(np.arange(self.variables)), Plane((self.variables,))
        return Filter(
            self.observed,
            error_std,
            places,
            scheme,
            ring,
            types,
            stretch if scheme.length_factor else None,
        )

    def run(self) -> Iterator[Cycle]:
        """Yield each cycle's truth, observations, background and analysis, until done or blown up.

        The truth and the observations do not depend on the filter's settings.
        """
        nature, start, rotations = np.random.default_rng(self.seed).spawn(3)
        truth = advance(
            self.forcing + nature.standard_normal(self.variables), _STEPS_TO_ATTRACTOR, self.forcing
        )
        members: Floats = truth[:, None] + min(self.obs_error, 1) * start.standard_normal(
            (self.variables, self.ensemble_size)
        )
        letkf, sums = self.filter(), SpanSums()
        for _ in range(self.cycles):
            truth, members = (advance(x, self.steps, self.forcing) for x in (truth, members))
            if not np.abs(members).max() + np.abs(truth).max() < _BLOWN_UP:
                return
            observed = truth[letkf.observed] + self.obs_error * nature.standard_normal(
                len(letkf.observed)
            )
            choices = Choices(seed=int(rotations.integers(2**32)))
            if self.scheme.span_fraction:
                choices = replace(choices, span_fraction=self.scheme.span_fraction)
            elif self.scheme.filter_variant == "rank-corrected":  # pooled over the cycles so far
                sums += span_sums(global_stack(letkf.observations(members, observed)))
                choices = replace(choices, span_fraction=sums.fraction)
            analysis = letkf.analyse(members, observed, choices)
            yield Cycle(truth, observed, members, analysis)
            members = analysis.members

    def dump(self, cycle: Cycle, lead: int) -> dict[str, Any]:
        """Return one cycle as the named arrays and settings that etmtool takes as input.

        They include a forecast of `lead` model steps, and its errors against the truth.
        """
        observed, where = self.observed, np.arange(float(self.variables))
        scheme = self.scheme
        if scheme.filter_variant == "rank-corrected":
            scheme = replace(scheme, span_fraction=cycle.analysis.choices.span_fraction)
        truth, new, old = (
            advance(x, lead, self.forcing)
            for x in (cycle.truth, cycle.analysis.members, cycle.background)
        )
        return {
            "Yb": cycle.background[observed],
            "Ya": cycle.analysis.members[observed],
            "R": np.full(len(observed), self.obs_error**2),
            "y": cycle.observed,
            "obs_type": np.resize(TYPES, len(observed)),
            "obs_coords": where[observed],
            "Xb": cycle.background,
            "Xa": cycle.analysis.members,
            "state_coords": where,
            "H": np.eye(self.variables)[observed],
            "T": cycle.analysis.transforms,
            "Xf": new,
            "e_new": new.mean(axis=1) - truth,
            "e_old": old.mean(axis=1) - truth,
            "forecast_coords": where,
            "period": self.variables,
            **scheme.as_attributes("inflation", "localize"),
            "lead_time": lead * TIME_STEP,
        }
