"""A dump for each reason that a check can give."""

from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import pytest
from checkups import TRUTH, healthy, judged, noisy, verdict
from plain_filter import with_posterior
from synthetic import dump_with_spectrum, random_dump

import etmtool
from etmtool.checks import CHECKS, filter, input, localization, precision, size, spread, transform
from etmtool.checks.prerequisites import Lack
from etmtool.diagnostics.checkup.findings import word
from etmtool.diagnostics.checkup.numbers import judge
from etmtool.notices import Kind
from etmtool.report.severity import Severity

OK, ADVICE, FAULT, SKIPPED = Severity
STATED = TRUTH.options()


def bare(**kinds):
    return {name: random_dump(**kinds)[name] for name in ("Yb", "R")}


def with_a_bad_error():
    dump = random_dump()
    dump["R"][3] = -2
    return dump


@cache
def interpolated():
    """Ya is the mean of two analyses, as between two levels."""
    dump = healthy(obs=30)
    tapers = [replace(TRUTH, taper=("gc-support", length)) for length in (3000, 8000)]
    dump["Ya"] = np.mean([with_posterior(dump, each)["Ya"] for each in tapers], axis=0)
    return judged(dump, **STATED)


def global_posterior(change):
    dump = {name: values for name, values in healthy(obs=12).items() if name in ("Yb", "R", "y")}
    return dump | {"Ya": change(with_posterior(dump, replace(TRUTH, taper=None))["Ya"])}


def smooth(members=30):
    """Every observation sees the same two modes, so the longest taper is the best."""
    rng = np.random.default_rng(3)
    states = rng.normal(size=(40, 2)) @ rng.normal(size=(2, members + 1))
    errors = rng.uniform(4, 9, 40)
    dump = {"Yb": states[:, 1:], "R": errors, "obs_coords": np.arange(40.0)}
    return dump | {"y": states[:, 0] + np.sqrt(errors) * rng.normal(size=40)}


def rough():
    """No two observations share an error, so the shortest taper is the best."""
    rng = np.random.default_rng(4)
    states, errors = rng.normal(size=(120, 21)), rng.uniform(1.5, 3, 120)
    dump = {"Yb": states[:, 1:], "R": errors, "obs_coords": np.arange(120.0)}
    return dump | {"y": states[:, 0] + np.sqrt(errors) * rng.normal(size=120)}


def shifted():
    return judged(rough() | {"y": rough()["y"] + 2}, localize="gaussian:2")


def biased():
    """The members share a weak mode, through which a long taper takes up the bias."""
    dump = rough()
    mode = 0.4 * np.random.default_rng(5).normal(size=20)
    return dump | {"Yb": dump["Yb"] + mode, "y": dump["y"] + 2}


def silent():
    return {"Yb": np.full((4, 5), 2.0), "R": 3.0, "y": np.full(4, 2.0)}


def failed_sweep():
    examined = judged(rough(), localize="gaussian:2").examined
    parts = {name: part for name, part in examined.parts.items() if name != "localization"}
    return judge(replace(examined, parts=parts, errors={"localization": "it takes too long"}))


def unequal_sizes():
    reports = [etmtool.checkup(rough(), localize="gaussian:2", members=k) for k in (6, 12, 20)]
    return etmtool.pool(reports).numbers


def with_an_unknown_rotation():
    examined = judged(with_ratio(40), filter_variant="rotated-mean-preserving").examined
    dpp = replace(examined.dpp, own=replace(examined.dpp.own, dpp_ratio=np.nan))
    return judge(replace(examined, parts=examined.parts | {"dpp-report": dpp}))


# The check, its severity and reason, and a checkup that has them.
OUTCOMES = [
    (input, OK, input.Reason.CLEAN, lambda: judged(random_dump())),
    (input, ADVICE, input.Reason.WARNING, lambda: judged(with_a_bad_error())),
    (input, FAULT, input.Reason.NO_OBSERVATIONS, lambda: judged(all_rejected())),
    (input, FAULT, input.Reason.WILD_MEMBER, lambda: judged(with_a_wild_member())),
    (input, FAULT, input.Reason.REPEATED_MEMBERS, lambda: judged(with_a_member_twice())),
    (input, FAULT, input.Reason.OTHER_UNITS, lambda: judged(in_other_units())),
    (size, OK, size.Reason.ENOUGH, lambda: judged(bare(obs=3, members=60))),
    (size, OK, size.Reason.NEAR_THE_COUNT, lambda: judged(dump_with_spectrum([99, 80, 70]))),
    (size, ADVICE, size.Reason.TOO_FEW, lambda: judged(bare(obs=40, members=10))),
    (size, ADVICE, size.Reason.NO_SPREAD, lambda: judged(silent())),
    (size, SKIPPED, size.Reason.UNEQUAL_SIZES, unequal_sizes),
    (size, SKIPPED, size.Reason.MODULATED, lambda: judged(bare() | {"Yb_mod": bare()["Yb"]})),
    (localization, OK, localization.Reason.KEEP, lambda: judged(smooth(), localize="gaussian:400")),
    (
        localization,
        ADVICE,
        localization.Reason.CHANGE,
        lambda: judged(smooth(), localize="gaussian:1"),
    ),
    (
        localization,
        SKIPPED,
        localization.Reason.BIASED,
        lambda: judged(biased(), localize="gaussian:2"),
    ),
    (
        localization,
        SKIPPED,
        localization.Reason.NO_VERDICT,
        lambda: judged(two_members(), localize="gaussian:2"),
    ),
    (localization, OK, localization.Reason.WAIT, shifted),
    (localization, SKIPPED, localization.Reason.NO_TAPER, lambda: judged(rough(), localize="none")),
    (localization, SKIPPED, localization.Reason.NO_POSITIONS, lambda: judged(bare())),
    (transform, OK, transform.Reason.PREDOMINANT, lambda: judged(with_ratio(10.1))),
    (transform, OK, transform.Reason.WEAK, lambda: judged(with_ratio(9.9))),
    (transform, OK, transform.Reason.WEAK, lambda: judged(with_ratio(3.2))),
    (transform, ADVICE, transform.Reason.MIXES, lambda: judged(with_ratio(3.13))),
    (transform, ADVICE, transform.Reason.OWN_MIXES, lambda: judged(shuffled())),
    (transform, SKIPPED, transform.Reason.UNKNOWN, with_an_unknown_rotation),
    (precision, OK, precision.Reason.SAFE, lambda: judged(dump_with_spectrum([300, 2, 1]))),
    (precision, ADVICE, precision.Reason.UNSAFE, lambda: judged(dump_with_spectrum([3e6, 2, 1]))),
    (
        spread,
        SKIPPED,
        Lack.OBSERVATIONS,
        lambda: judged(random_dump() | {"obs_qc": np.ones(12, int)}),
    ),
    (localization, SKIPPED, Lack.NUMBERS, failed_sweep),
    (size, SKIPPED, Lack.SOUND_INPUT, lambda: judged(with_a_wild_member())),
    (size, SKIPPED, Lack.MEMBERS, lambda: without_members(judged(bare()))),
    (transform, SKIPPED, Lack.FITTING_SETTINGS, lambda: judged(global_posterior(np.flipud))),
    (precision, SKIPPED, Lack.TAPERS, lambda: judged(healthy())),
    (size, SKIPPED, Lack.SOUND_ENSEMBLE, lambda: judged(noisy(healthy(), 9), localize="none")),
]


def all_rejected():
    return random_dump() | {"obs_qc": np.ones(12, int)}


def with_a_wild_member():
    dump = random_dump(obs=200, members=12)
    dump["Yb"][:, 4] += 300 * np.random.default_rng(1).normal(size=200)
    return dump


def with_a_member_twice():
    dump = random_dump(obs=40)
    dump["Yb"][:, 4] = dump["Yb"][:, 1]
    return dump


def in_other_units():
    dump = random_dump(obs=60)
    return dump | {"Yb": dump["Yb"] + 273.15}


def without_members(numbers):
    examined = numbers.examined
    return judge(replace(examined, account=replace(examined.account, members=None)))


def two_members():
    return {name: values for name, values in rough().items() if name != "y"} | {
        "Yb": rough()["Yb"][:, :2]
    }


def with_ratio(ratio, k=6):
    """G = γI across the mean gives T = λI + (1 − λ)/k, so the ratio is 1 + kλ/(1 − λ)."""
    shrinking = (ratio - 1) / (ratio - 1 + k)
    return dump_with_spectrum(np.full(k - 1, shrinking**-2 - 1))


def shuffled():
    """The stored T hands each member on to the next."""
    dump = with_ratio(40)
    symmetric = etmtool.dpp_report(dump).arrays["symmetric/T"][0]
    return dump | {"T": np.roll(symmetric, 1, axis=1)}


@pytest.mark.parametrize(
    ("module", "severity", "reason", "checkup"), OUTCOMES, ids=[str(row[2]) for row in OUTCOMES]
)
def test_an_outcome(module, severity, reason, checkup):
    numbers = checkup()
    found = verdict(numbers, module)
    assert (found.severity, found.reason) == (severity, reason)
    (result,) = [each for each in word(numbers).checks if each.name == module.CHECK.name]
    assert result.finding.endswith(".")


def test_every_reason_has_a_dump():
    modules = {import_module(check.judge.__module__) for check in CHECKS}
    modules -= {filter, spread}  # which have files of their own
    reasons = {reason for module in modules for reason in module.Reason} | set(Lack)
    assert {row[2] for row in OUTCOMES} == reasons


def test_a_bias_stops_the_advice_only_where_it_draws_the_length_out():
    numbers = shifted()
    assert verdict(numbers, spread).values["type"].is_biased
    assert verdict(numbers, localization).reason is localization.Reason.WAIT


def test_a_misfit_with_no_bias_leaves_the_length_to_be_judged():
    examined = judged(biased(), localize="gaussian:2").examined
    types = examined.innovations.types | {"bias_share": np.array([0.2])}
    parts = examined.parts | {"innovations": replace(examined.innovations, types=types)}
    numbers = judge(replace(examined, parts=parts))
    assert verdict(numbers, spread).reason is spread.Reason.MISFIT
    assert verdict(numbers, localization).severity is not SKIPPED


def test_unequal_ensembles_get_advice_on_the_length_but_not_on_their_size():
    numbers = unequal_sizes()
    assert np.isnan(numbers.figures["members_needed"])
    assert verdict(numbers, localization).severity is not SKIPPED


@pytest.mark.parametrize(("obs", "reason"), [(7, size.Reason.ENOUGH), (16, size.Reason.TOO_FEW)])
def test_members_are_enough_while_they_miss_under_a_tenth(obs, reason):
    found = verdict(judged(bare(obs=obs, members=25) | {"R": 3.0}), size)
    assert found.reason is reason
    assert 0.05 < found.values["shortfall"] < 0.15


def test_an_interpolated_ya_refutes_no_settings():
    numbers = interpolated()
    assert verdict(numbers, filter).reason is filter.Reason.YA_INTERPOLATED
    assert verdict(numbers, transform).severity is not SKIPPED


def test_a_warning_of_a_later_diagnostic_reaches_the_check_of_the_input():
    """Only the spectrum shows that one member is made of two others."""
    dump = random_dump(obs=60)
    dump["Yb"][:, 0] = 1.4 * dump["Yb"][:, 1] - 0.4 * dump["Yb"][:, 2]
    found = verdict(judged(dump), input)
    assert (found.severity, found.values["warning"].kind) == (ADVICE, Kind.LACKING_DIRECTIONS)


def test_a_skipped_check_withholds_its_advice():
    assert np.isnan(judged(healthy()).figures["members_needed"])
    assert judged(healthy(obs=9, members=30), localize="none").figures["members_needed"] > 0
