"""The audit of filters with known settings, and with planted faults."""

import shlex
from dataclasses import replace
from zlib import crc32

import numpy as np
import pytest
from audits import audited, reasons
from hypothesis import assume, given, settings
from plain_filter import (
    Settings,
    analyse,
    gridded_globe,
    observed_globe,
    random_filter,
    random_settings,
    with_analysis,
    with_posterior,
)
from synthetic import line_dump, random_dump, save, seeds

import etmtool
from etmtool import InputError
from etmtool.cli import cli
from etmtool.diagnostics.audit import kinds
from etmtool.diagnostics.audit.causes import HARMLESS, Fault
from etmtool.diagnostics.audit.doubts import Oddity
from etmtool.scheme.scheme import SCHEME_NAMES

ORDINARY = Settings(("gc-support", 5000), inflation=1.1, rtps=0.8)
DUMP = with_posterior(observed_globe(), ORDINARY)


def pasted(options):
    """The keywords that the command line makes of the audit's options."""
    given = cli.commands["inspect"].make_context("inspect", ["-", *shlex.split(options)]).params
    return {name: value for name, value in given.items() if name in SCHEME_NAMES}


@pytest.mark.parametrize(
    ("truth", "errors", "noise"),
    [
        (Settings(("gc-support", 5000)), 10, 0.003),
        # An LETKF mimics these better than the first fit of a serial filter does.
        (Settings(("gc2-support", 5000), taper_on="increments"), 1000, 0),
        (Settings(("gaussian", 1500), taper_on="increments", rtpp=0.5), 100, 0),
    ],
)
def test_a_serial_filter_is_searched_for_only_if_it_may_win(monkeypatch, truth, errors, noise):
    dump = observed_globe()
    dump["R"] = errors * dump["R"]
    stored = analyse(dump, truth)[0]
    scatter = noise * (stored - dump["Yb"]).std(axis=1, keepdims=True)
    stored += scatter * np.random.default_rng(0).normal(size=stored.shape)
    searches, refine = [], kinds.refine
    monkeypatch.setattr(kinds, "refine", lambda *given: searches.append(given) or refine(*given))
    scheme = audited(dump | {"Ya": stored}).scheme
    assert (scheme.taper_on, scheme.localize.kind) == (truth.taper_on, truth.taper[0])
    assert bool(searches) == (truth.taper_on == "increments")


def test_a_serial_filter_is_found_although_its_first_fit_is_no_match():
    dump = observed_globe(124, members=20)
    dump["R"] = 1000 * dump["R"]
    truth = Settings(("gc-support", 5000), taper_on="increments")
    found = etmtool.audit(with_posterior(dump, truth)).summary
    assert (found["grade"], found["taper_on"], found["length"]) == ("exact", "increments", 5000)


@pytest.mark.slow
@settings(max_examples=12)
@given(seeds)
def test_random_schemes_are_recovered_and_their_options_match(seed):
    truth = random_settings(seed)
    kind, length = truth.taper or ("none", np.nan)
    assume(not (kind == "boxcar" and (truth.vertical or truth.cap_inflation)))  # a known limit
    dump = with_posterior(observed_globe(seed), truth)
    found = etmtool.audit(dump, r_factor=truth.r_factor).summary
    assert (found["grade"], found["variant"]) == ("exact", truth.filter_variant)
    assert found["taper"] == kind.replace("half-width", "support")
    # A boxcar's length shows only between two distances.
    assert found["length"] == pytest.approx(
        length * (2 if kind == "gc-half-width" else 1),
        rel=0.03 if kind == "boxcar" else 1e-3,
        nan_ok=True,
    )
    for name in ("inflation", "rtpp", "rtps", "posterior_inflation"):
        assert found[name] == pytest.approx(getattr(truth, name), abs=1e-3), name
    assert etmtool.dfs(dump, **pasted(found["options"])).summary["filter_match"] == "exact"


@pytest.mark.slow
@pytest.mark.parametrize("evidence", ["Ya", "Xa"])
@pytest.mark.parametrize("kind", ["letkf", "serial", "perturbed"])
@settings(max_examples=2)
@given(seed=seeds)
def test_a_healthy_filter_of_any_kind_is_recognized_and_not_suspected(kind, evidence, seed):
    truth = random_filter(seed, kind)
    assume(truth.taper is None or truth.taper[0] != "boxcar")  # whose search is long
    dump = gridded_globe(seed, obs=48, members=20 if kind == "perturbed" else 8)
    dump = (with_analysis if evidence == "Xa" else with_posterior)(dump, truth, seed=seed)
    report = etmtool.audit(dump, r_factor=truth.r_factor)
    found, grade = report.summary, "close" if kind == "perturbed" else "exact"
    assert (found["grade"], found["evidence"]) == (grade, evidence)
    assert found["taper_on"] == truth.taper_on
    assert found["variant"] == ("serial" if kind == "serial" else truth.filter_variant)
    assert "look for" not in " ".join(report.findings + report.notes).lower()
    if truth.cap_inflation and "looks like RTPS 1" in " ".join(report.notes):
        truth = replace(truth, rtps=1, posterior_inflation=1)
    for name in ("inflation", "rtpp", "rtps", "posterior_inflation") if grade == "exact" else ():
        assert found[name] == pytest.approx(getattr(truth, name), abs=1e-3), name
    for options in (pasted(found["options"]), truth.options()):
        again = etmtool.dfs(dump, **options)
        assert (again.summary["filter_match"], again.warnings) == (grade, [])


def planted(fault, dump, truth):
    is_q = dump["obs_type"] == "Q"
    errors = {"skipped": np.inf, "deviation": np.sqrt(dump["R"])}.get(fault, dump["R"])
    members = analyse(dump, truth, taken_errors=np.where(is_q, errors, dump["R"]))[0]
    if fault == "mean":
        members += (dump["Yb"] - members).mean(axis=1, keepdims=True)
    return np.where(is_q[:, None] & (fault == "forgotten"), dump["Yb"], members)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("skipped", (Fault.NOT_ASSIMILATED, "Q")),
        ("deviation", (Fault.STD_FOR_VARIANCE, "Q")),
        ("mean", (Fault.MEAN_UNCHANGED, None)),
        ("forgotten", (Fault.NEVER_UPDATED, "Q")),
    ],
)
def test_a_planted_fault_is_named(fault, cause):
    numbers = audited(DUMP | {"Ya": planted(fault, DUMP, ORDINARY)})
    assert numbers.grade == "no"
    assert (numbers.doubts[0].fault, numbers.doubts[0].type) == cause


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["letkf", "serial", "perturbed"])
@pytest.mark.parametrize("fault", ["skipped", "deviation", "mean"])
def test_a_planted_fault_is_never_exact(kind, fault):
    seed = crc32(f"{kind} {fault}".encode())
    truth, dump = random_filter(seed, kind), observed_globe(seed, obs=21, members=5)
    dump = {name: values for name, values in dump.items() if truth.vertical or "height" not in name}
    dump["Ya"] = planted(fault, dump, truth)
    assert etmtool.audit(dump, r_factor=truth.r_factor).summary["grade"] != "exact"


def test_what_is_stated_is_held_unless_it_fails():
    held = etmtool.audit(DUMP, localize="gc-half-width:2500km")
    assert held.summary["options"] == "--localize gc-half-width:2500km --inflation 1.1 --rtps 0.8"
    assert (held.summary["taper"], held.summary["length"]) == ("gc-support", 5000)
    wrong = DUMP | {"localize": "gc-support:2500km", "rtpp": 0.5, "inflation": 1.1}
    report = etmtool.audit(wrong)
    assert [warning.split()[2] for warning in report.warnings] == ["--localize", "--rtpp"]
    assert (
        etmtool.dfs(wrong, **pasted(report.summary["options"])).summary["filter_match"] == "exact"
    )


def test_two_kinds_of_taper_and_no_innovations():
    truth = Settings(("gc-support", 6000), ("gaussian", 0.4, "lnp"), rtpp=0.5)
    report = etmtool.audit(with_posterior(DUMP, truth) | {"y": None})
    assert (
        "--localize gc-support:6000km --localize-vertical gaussian:0.4lnp"
        in report.summary["options"]
    )
    assert "The mean is not checked" in report.notes[0]


@pytest.mark.parametrize("stored", ["T", "Ya"])
@pytest.mark.parametrize("variant", ["serial", "denkf", "diagonal", "rotated-mean-preserving"])
def test_the_variant_and_the_taper_are_found_together(variant, stored):
    dump = line_dump(obs=40)
    dump["Yb"] = dump["Xb"][dump["obs_coords"]] + 5
    made = etmtool.transform(
        dump, variant=variant, localize="gc-support:7", inflation=1.1, save_matrices=True
    ).arrays
    members = 5 + made["xa_mean"][:, None] + made[f"{variant}/Xa"]
    dump[stored] = made[f"{variant}/T"] if stored == "T" else members[dump["obs_coords"]]
    found = etmtool.audit(dump).summary
    assert found["options"] == f"--filter-variant {variant} --localize gc-support:7 --inflation 1.1"
    assert np.isnan(found["rtps"]) == (stored == "T")
    assert etmtool.dfs(dump, **pasted(found["options"])).summary["filter_match"] == "exact"


def test_the_two_targets_of_relaxation_are_told_apart_by_their_round_numbers():
    truth = replace(ORDINARY, rtps=0, rtpp=0.5, relax_to="background", posterior_inflation=1.2)
    found = etmtool.audit(with_posterior(DUMP, truth)).summary
    assert (found["relax_to"], found["rtpp"], found["posterior_inflation"]) == (
        "background",
        0.5,
        1.2,
    )


def test_the_terminal_s_options_can_be_pasted(run, run_json, tmp_path):
    truth = Settings(("gaussian", 1500), ("gaussian", 0.4, "lnp"), "chord", inflation=1.2, rtps=0.6)
    path = save(tmp_path / "a.h5", with_posterior(DUMP, truth))
    lines = run("audit", path).stdout.splitlines()
    flags = shlex.split(" ".join(line.rstrip("\\") for line in lines if line.startswith("  --")))
    assert (len(lines) <= 24, max(map(len, lines)) <= 80) == (True, True)
    assert run_json("dfs", path, *flags)["summary"]["filter_match"] == "exact"


def test_what_cannot_be_audited_is_explained():
    with pytest.raises(InputError, match="needs the dataset Ya"):
        etmtool.audit(random_dump())
    with pytest.raises(InputError, match="do not fit a subset"):
        etmtool.audit(DUMP, types="T")
    placeless = {name: DUMP[name] for name in ("Yb", "Ya", "R", "y")}
    assert Oddity.NO_TAPER_TRIED in reasons(audited(placeless))


def test_dart_s_taper_is_found_within_a_tenth(run_json, reference):
    found = run_json("audit", reference / "dart/l96/obs_seq.final", "--time", "10h")["summary"]
    assert (found["grade"], found["taper"]) == ("close", "gc-support")
    assert (found["taper_on"], "taper_on" in found["undetermined"]) == ("increments", True)
    assert found["length"] == pytest.approx(0.4, rel=0.1)


@pytest.mark.slow
def test_an_extract_of_a_run_is_given_no_cause(reference):
    numbers = audited(reference / "dart/aircraft.h5")
    assert (numbers.grade, numbers.as_given.grade) == ("no", "no")
    assert not numbers.faults - HARMLESS


@pytest.mark.slow
def test_a_fault_in_every_type_is_named_with_the_settings_behind_it():
    numbers = audited(with_posterior(DUMP, ORDINARY, taken_errors=DUMP["R"] ** 0.5))
    (cause,) = numbers.causes
    assert (cause.fault, cause.type) == (Fault.STD_FOR_VARIANCE, None)
    assert (cause.fit.scheme.inflation, cause.fit.scheme.rtps) == (1.1, 0.8)


def test_a_stated_relaxation_that_the_filter_lacks_becomes_zero():
    found = etmtool.audit(with_posterior(DUMP, replace(ORDINARY, rtps=0)) | {"rtps": 0.6}).summary
    assert (found["rtps"], found["filter_misfit"] > found["misfit"]) == (0, True)


def test_whole_numbers_that_are_not_packed_count_as_exact():
    dump = {"Yb": [[-2, 0, 2], [1, -2, 1]], "R": [9, 4], "Ya": [[-2.4, 0, 2.4], [1, -2, 1]]}
    summary = etmtool.audit(dump).summary
    assert (summary["filter_match"], summary["inflation"]) == ("no", 4)
