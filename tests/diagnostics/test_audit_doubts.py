"""Each cause and doubt of the audit, on a small filter that has it and one that just lacks it."""

from dataclasses import replace

import numpy as np
import pytest
from audits import audited, reasons
from plain_filter import (
    Settings,
    analyse,
    gridded_globe,
    observed_globe,
    with_analysis,
    with_posterior,
)
from scipy.linalg import expm

import etmtool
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
        (YA[:, [0, 1, 2, 3, 1, 5]], Fault.REPEATED_MEMBER, None),
        (YA - SHIFT, Fault.MEAN_UNCHANGED, None),
        (YA - 2 * SHIFT, Fault.MEAN_REVERSED, None),
    ],
)
def test_a_broken_update_is_named(stored, fault, of_type):
    numbers = doubted(DUMP | {"Ya": stored})
    assert [(cause.fault, cause.type) for cause in numbers.causes] == [(fault, of_type)]
    assert numbers.match.stale == ((2,) if fault is Fault.STALE_MEMBER else ())
    assert Oddity.UNEXPLAINED not in reasons(numbers)
    assert (numbers.fits, numbers.scheme.filter_variant) == (False, "symmetric")


@pytest.mark.parametrize(
    "stored",
    [
        YB + 1.5 * (YA - YB) * np.resize([0.7, 1.2], (21, 1)),
        YA - 1.9 * SHIFT,
        YA - 0.99 * SHIFT,
        analyse(DUMP, TRUTH, taken_errors=R**0.5)[0] + 0.003 * NOISE,
    ],
    ids=["too large", "nearly reversed", "nearly unchanged", "nearly misread"],
)
def test_a_cause_that_is_only_close_is_not_named(stored):
    numbers = doubted(DUMP | {"Ya": stored})
    assert (numbers.causes, numbers.scheme.r_factor) == ((), ())
    assert numbers.grade is not Grade.EXACT


def test_a_misfit_in_the_perturbations_is_placed_and_not_explained():
    numbers = doubted(DUMP | {"Ya": YA + 0.3 * NOISE})
    assert reasons(numbers) == [Oddity.NO_TAPER_TRIED, Oddity.ONLY_MEAN_FITS, Oddity.UNEXPLAINED]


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


@pytest.mark.parametrize("stated", [{}, {"inflation": 1.1}], ids=str)
@pytest.mark.parametrize("factor", [2, 0.25])
def test_a_factor_on_all_of_r_is_found_in_place_of_two_inflations(factor, stated):
    numbers = audited(DUMP | {"Ya": YA, "R": R / factor}, **stated)
    assert (numbers.grade, numbers.doubts, numbers.undetermined) == (Grade.EXACT, (), [])
    assert numbers.added_settings | stated == {"inflation": 1.1, "r_factor": [str(factor)]}


@pytest.mark.parametrize(("name", "factor"), [("T", 3), ("Q", 0.4)])
def test_a_factor_on_one_type_is_a_setting_that_other_commands_take(name, factor):
    dump = DUMP | {"Ya": YA, "R": np.where(DUMP["obs_type"] == name, R / factor, R)}
    numbers = audited(dump)
    assert (numbers.fits, numbers.doubts) == (True, ())
    assert numbers.added_settings == {"inflation": 1.1, "r_factor": [f"{name}={factor}"]}
    assert etmtool.dfs(dump, **numbers.added_settings).summary["filter_match"] == "exact"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "factor"), [({"taper_on": "increments"}, "T=3"), ({"relax_to": "background"}, "5")]
)
def test_a_factor_that_no_inflation_mimics_is_fitted_to_the_state(kind, factor):
    truth = Settings(("gc-support", 5000), inflation=1.1, rtps=0.6, **kind)
    dump = with_analysis(gridded_globe(obs=48, members=10), truth)
    dump["R"] = dump["R"] / (5 if factor == "5" else np.where(dump["obs_type"] == "T", 3, 1))
    numbers = audited(dump)
    assert (numbers.grade, numbers.added_settings["r_factor"]) == (Grade.EXACT, [factor])


def test_a_close_fit_blames_no_stated_setting_that_another_could_stand_in_for():
    stored = analyse(DUMP, Settings(rtps=0.5))[0] + 0.03 * NOISE
    assert Oddity.STATED_SETTING_FAILS in reasons(
        audited(DUMP | {"Ya": stored}, rtps=0.1, rtpp=0, inflation=1, posterior_inflation=1)
    )
    stored = analyse(DUMP, Settings(rtps=0.5, inflation=2))[0] + 0.02 * NOISE
    numbers = audited(DUMP | {"Ya": stored}, rtps=0.4, rtpp=0, inflation=1.2, posterior_inflation=1)
    assert Oddity.STATED_SETTING_FAILS not in reasons(numbers)


def test_a_factor_is_tried_before_a_fault_that_looks_the_same():
    dump = DUMP | {"R": np.where(IS_T, 4.0, R)}
    numbers = audited(with_posterior(dump, TRUTH, taken_errors=np.where(IS_T, 2.0, R)))
    assert (numbers.causes, numbers.added_settings["r_factor"]) == ((), ["T=0.5"])


def test_a_stated_factor_that_is_wrong_is_replaced():
    numbers = doubted(DUMP | {"Ya": YA, "R": np.where(IS_T, R / 3, R)}, r_factor="T=2")
    assert numbers.doubts == (Doubt(Oddity.STATED_SETTING_FAILS, ("r_factor",)),)
    assert numbers.scheme.option("r_factor") == "--r-factor T=3"


@pytest.mark.parametrize(("variant", "rtpp"), [("symmetric", 0.4), ("denkf", 0)])
def test_another_order_of_the_members_is_found_under_any_variant(variant, rtpp):
    truth = replace(TRUTH, filter_variant=variant, rtpp=rtpp)
    dump = DUMP | {"R": 9 * R}
    numbers = audited(dump | {"Ya": analyse(dump, truth)[0][:, [1, 2, 0, 3, 4, 5]]})
    assert (numbers.grade, numbers.is_reordered, numbers.doubts) == (Grade.EXACT, True, ())
    assert (numbers.scheme.inflation, numbers.scheme.rtpp) == (1.1, rtpp)
    assert f"the {variant} transform" in sentences.verdict(numbers)


def test_an_order_that_holds_in_some_rows_only_is_no_rotation():
    dump = roughly_analysed([1], LOCAL)  # whose rows' spreads are all that a rotation keeps
    dump["Ya"][:6] = dump["Ya"][:6, ::-1].copy()
    numbers = audited(dump, localize="gc-support:6000km")
    assert (numbers.grade, numbers.scheme) == (Grade.NO, numbers.given)
    assert numbers.match.differing.share == pytest.approx(6 / 21)


def test_an_untapered_serial_filter_is_blamed_for_its_taper_alone():
    dump = roughly_analysed([1], Settings(taper_on="increments"))
    numbers = doubted(dump, taper_on="increments", localize="gc-support:6000km")
    assert numbers.doubts == (Doubt(Oddity.STATED_SETTING_FAILS, ("localize",)),)


@pytest.mark.parametrize(("members", "noise"), [(8, 0), (8, 0.003), (6, 0.01)])
def test_a_rotation_is_doubted_unless_it_is_exact_and_is_no_stochastic_filter(members, noise):
    dump = placeless(60, members)
    rng = np.random.default_rng(1)
    turn = rng.normal(size=(members, members))
    centring = np.eye(members) - 1 / members
    stored = analyse(dump, TRUTH)[0] @ expm(centring @ (turn - turn.T) @ centring)
    stored += noise * rng.normal(size=stored.shape) * stored.std(axis=1, keepdims=True)
    numbers = doubted(dump | {"Ya": stored})
    assert numbers.scheme.filter_variant == "rotated-mean-preserving"
    assert numbers.is_rotation_proved == (not noise)
    assert reasons(numbers) == [Oddity.ONLY_SPREADS_FIT] * bool(noise)
