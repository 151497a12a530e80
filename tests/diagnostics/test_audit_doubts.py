"""Each cause and doubt of the audit, on a small filter that has it and one that just lacks it."""

from dataclasses import replace

import numpy as np
import pytest
from audits import audited, reasons
from plain_filter import Settings, analyse, observed_globe, with_posterior
from scipy.linalg import expm

from etmtool.diagnostics.audit import sentences
from etmtool.diagnostics.audit.causes import Fault
from etmtool.diagnostics.audit.doubts import Doubt, Oddity
from etmtool.ensemble.misfit import Grade
from etmtool.scheme.scheme import Scheme


def placeless(obs, members):
    dump = observed_globe(obs=obs, members=members)
    return {name: dump[name] for name in ("Yb", "R", "y", "obs_type")}


def doubted(dump, **options):
    """The audit's numbers, after a check that each doubt has a whole sentence."""
    numbers = audited(dump, **options)
    for doubt in numbers.doubts:
        assert sentences.doubt(numbers, doubt).endswith(".")
    return numbers


DUMP = placeless(21, 6)
TRUTH = Settings(inflation=1.1)
LOCAL = Settings(("gc-support", 6000))
YB, YA, R = DUMP["Yb"], analyse(DUMP, TRUTH)[0], DUMP["R"]
IS_T = DUMP["obs_type"] == "T"
SHIFT = (YA - YB).mean(axis=1, keepdims=True)
NOISE = np.random.default_rng(0).normal(size=YB.shape) * YB.std(axis=1, keepdims=True)
NOISE -= NOISE.mean(axis=1, keepdims=True)


def test_a_healthy_filter_raises_no_doubt():
    numbers = audited(DUMP | {"Ya": YA})
    assert (numbers.fits, numbers.grade, numbers.doubts) == (True, Grade.EXACT, ())
    assert numbers.added_settings == {"inflation": 1.1}


def test_a_stated_setting_that_fails_is_named_and_not_added():
    numbers = doubted(DUMP | {"Ya": YA}, inflation=1.3)
    assert numbers.doubts == (Doubt(Oddity.STATED_SETTING_FAILS, ("inflation",)),)
    assert (numbers.scheme.inflation, numbers.added_settings) == (1.1, {})


@pytest.mark.parametrize(
    ("taken", "fault", "of_type"),
    [
        (np.where(IS_T, np.inf, R), Fault.NOT_ASSIMILATED, "T"),
        (np.where(IS_T, R**0.5, R), Fault.STD_FOR_VARIANCE, "T"),
        (np.where(IS_T, R**2, R), Fault.VARIANCE_FOR_STD, "T"),
        (R**0.5, Fault.STD_FOR_VARIANCE, None),
    ],
)
def test_misread_errors_are_reproduced_exactly_with_the_true_settings(taken, fault, of_type):
    numbers = doubted(with_posterior(DUMP, TRUTH, taken_errors=taken))
    (cause,) = numbers.doubts
    assert (cause.fault, cause.type, numbers.fits) == (fault, of_type, False)
    assert (cause.fit.grade, cause.fit.scheme.inflation) == (Grade.EXACT, 1.1)


@pytest.mark.parametrize(
    ("stored", "fault", "of_type"),
    [
        (np.where(IS_T[:, None], YB, YA), Fault.NEVER_UPDATED, "T"),
        (np.where(np.arange(6) == 2, YB, YA), Fault.STALE_MEMBER, None),
        (YA - SHIFT, Fault.MEAN_UNCHANGED, None),
        (YA - 2 * SHIFT, Fault.MEAN_REVERSED, None),
        (YA + 0.3 * NOISE, Fault.ONLY_MEAN_FITS, None),
    ],
)
def test_a_broken_update_is_named(stored, fault, of_type):
    numbers = doubted(DUMP | {"Ya": stored})
    assert [(cause.fault, cause.type) for cause in numbers.causes] == [(fault, of_type)]
    assert numbers.stale_members == ((2,) if fault is Fault.STALE_MEMBER else ())
    assert Oddity.UNEXPLAINED not in reasons(numbers)
    assert not numbers.fits


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (1.1, [Oddity.NO_TAPER_TRIED, Oddity.UNEXPLAINED]),
        (1.5, [Fault.LARGER_UPDATE, Oddity.NO_TAPER_TRIED]),
    ],
)
def test_only_an_update_well_beyond_the_kalman_filter_s_is_too_large(size, expected):
    update = (analyse(DUMP, Settings())[0] - YB) * np.resize([0.7, 1.2], (21, 1))
    assert reasons(doubted(DUMP | {"Ya": YB + size * update})) == expected


def roughly_analysed(factors, truth):
    """A localized filter's dump, whose Ya has its updates times `factors` in turn."""
    whole = observed_globe(obs=21, members=6)
    names = ["obs_lat", "obs_lon", *(["obs_pressure"] if truth.vertical else [])]
    dump = DUMP | {name: whole[name] for name in names}
    return dump | {"Ya": YB + (analyse(dump, truth)[0] - YB) * np.resize(factors, (21, 1))}


@pytest.mark.parametrize(("factors", "is_near"), [([0.8, 1.2], True), ([0.2, 1.3], False)])
def test_only_a_near_miss_of_a_local_ya_may_be_interpolation(factors, is_near):
    numbers = doubted(roughly_analysed(factors, LOCAL), localize="gc-support:6000km")
    assert (numbers.is_ya_interpolated, numbers.fits) == (is_near, False)
    assert reasons(numbers) == [Fault.INTERPOLATION] * is_near + [Oddity.UNEXPLAINED]
    assert not replace(numbers, given=Scheme()).is_ya_interpolated  # no taper is there to excuse


def test_between_levels_interpolation_is_cause_enough():
    truth = replace(LOCAL, vertical=("gc-support", 2, "lnp"))
    numbers = doubted(roughly_analysed([0.8, 1.2], truth), **truth.options())
    assert reasons(numbers) == [Fault.INTERPOLATION]


@pytest.mark.parametrize("name", ["inflation", "posterior_inflation"])
@pytest.mark.parametrize(("factor", "expected"), [(0.85, [Oddity.DEFLATION]), (0.95, [])])
def test_a_loss_of_over_a_tenth_of_the_variance_is_doubted(name, factor, expected):
    assert reasons(doubted(with_posterior(DUMP, Settings(**{name: factor})))) == expected


def test_a_factor_on_r_is_likelier_than_two_inflations():
    numbers = doubted(DUMP | {"Ya": YA, "R": R / 2})
    assert reasons(numbers) == [Oddity.R_FACTOR_LIKELIER]
    assert (numbers.scheme.inflation, numbers.scheme.posterior_inflation) == (0.55, 2)
    assert "--r-factor 2 --inflation 1.1" in sentences.doubt(numbers, numbers.doubts[0])


@pytest.mark.parametrize(
    ("factor", "expected"), [(1.2, []), (2.5, [Oddity.AMPLE_POSTERIOR_INFLATION])]
)
def test_a_stochastic_filter_with_much_posterior_inflation_is_doubted(factor, expected):
    truth = Settings(filter_variant="perturbed", posterior_inflation=factor)
    numbers = doubted(with_posterior(placeless(30, 30), truth), filter_variant="perturbed")
    assert (numbers.is_stochastic, reasons(numbers)) == (True, expected)


@pytest.mark.parametrize(("noise", "expected"), [(0, []), (0.003, [Oddity.ONLY_SPREADS_FIT])])
def test_a_rotation_is_doubted_unless_it_is_exact(noise, expected):
    dump = placeless(60, 8)
    rng = np.random.default_rng(1)
    turn, centring = rng.normal(size=(8, 8)), np.eye(8) - 1 / 8
    stored = analyse(dump, TRUTH)[0] @ expm(centring @ (turn - turn.T) @ centring)
    stored += noise * rng.normal(size=stored.shape) * stored.std(axis=1, keepdims=True)
    numbers = doubted(dump | {"Ya": stored})
    assert (numbers.scheme.filter_variant, reasons(numbers)) == (
        "rotated-mean-preserving",
        expected,
    )
