"""The filter's own T in `dpp-report`, against matrices that the tests make themselves."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from synthetic import random_dump, ring_weights, save, seeds

import etmtool

K = 30
CENTRING = np.eye(K) - 1 / K


def figures_of(matrices):
    """The median ratio and distance from I."""
    off_diagonal = np.array([matrix[~np.eye(K, dtype=bool)] for matrix in matrices])
    ratios = np.abs(np.einsum("bii->b", matrices)) / K / np.sqrt((off_diagonal**2).mean(axis=1))
    distances = np.linalg.norm(matrices - np.eye(K), axis=(1, 2))
    return pytest.approx((np.median(ratios), np.median(distances)), rel=1e-8)


def own_figures(report):
    return report.summary["filter_dpp_ratio"], report.summary["filter_distance_identity"]


def is_warned(report):
    return any("filter_dpp_ratio" in warning for warning in report.warnings)


def rotation(angle):
    generator = CENTRING @ np.random.default_rng(1).standard_normal((K, K)) @ CENTRING
    return expm(angle * (generator - generator.T))


def line(points, seed=0):
    """A dump with a state on a line, and the symmetric T at each of its points."""
    dump = random_dump(seed, members=K, state=points) | {"obs_coords": np.arange(12.0)}
    dump["state_coords"] = np.linspace(0, 11, points)
    weights = (ring_weights(dump, centre, 4) for centre in dump["state_coords"])
    return dump, np.array([oracle.symmetric_root(dump, each) for each in weights])


@given(seeds, st.booleans())
def test_without_a_stored_transform_the_variant_is_measured(seed, correlated):
    dump = random_dump(seed, members=K, correlated=correlated)
    denkf = (np.eye(K) + oracle.kalman(dump, inflation=1.2)["P"]) / 2
    report = etmtool.dpp_report(dump, filter_variant="denkf", inflation=1.2)
    assert own_figures(report) == figures_of(denkf[None])


@pytest.mark.parametrize("variant", ["symmetric", "denkf"])
@pytest.mark.parametrize("scale", [1, 1.3**0.5], ids=["bare", "inflated"])
def test_inflation_and_the_weights_of_the_mean_are_taken_out(variant, scale):
    dump = random_dump(members=K)
    own = oracle.symmetric_root(dump, inflation=1.3)
    own = own if variant == "symmetric" else (np.eye(K) + own @ own) / 2
    stored = scale * own + CENTRING @ np.linspace(-1, 1, K)[:, None]
    report = etmtool.dpp_report(dump | {"T": stored}, inflation=1.3, filter_variant=variant)
    assert own_figures(report) == figures_of(own[None])


@pytest.mark.parametrize(("angle", "leads"), [(1e-3, False), (1, True)])
@pytest.mark.parametrize("localize", ["gaussian:4", "none"])
def test_a_stored_transform_leads_only_if_its_verdict_differs(angle, leads, localize):
    dump, roots = line(7)
    stored = roots @ rotation(angle)
    report = etmtool.dpp_report(dump | {"T": stored}, localize=localize)
    assert report.summary["verdict"] == "predominant"
    assert own_figures(report) == figures_of(stored)
    assert (is_warned(report), report.findings[0].startswith("Your filter's")) == (leads, leads)


@pytest.mark.parametrize("variant", ["symmetric", "rotated-mean-preserving"])
@pytest.mark.parametrize("turn", [rotation(0.02), rotation(1), np.eye(K)[[1, 0, *range(2, K)]]])
def test_the_rotation_or_order_is_the_one_that_ya_shows(turn, variant):
    dump = random_dump(members=K, obs=60)
    own = oracle.symmetric_root(dump) @ turn
    dump["Ya"] = oracle.perturbations(dump["Yb"]) @ own
    assert own_figures(etmtool.dpp_report(dump, filter_variant=variant)) == figures_of(own[None])


@pytest.mark.parametrize("rows", [0, 12], ids=["no Ya", "too few rows"])
def test_a_rotation_that_the_dump_does_not_fix_has_no_figures(rows):
    dump = random_dump(members=K, obs=12)
    if rows:
        dump["Ya"] = oracle.perturbations(dump["Yb"]) @ oracle.symmetric_root(dump) @ rotation(1)
    report = etmtool.dpp_report(dump, filter_variant="rotated-mean-preserving")
    assert np.isnan(own_figures(report)).all()
    assert "own T is unknown" in " ".join(report.notes)


def test_a_rotating_filter_known_by_its_posterior_leads_the_screen(run, tmp_path):
    dump = random_dump(members=K, obs=60)
    after = oracle.perturbations(dump["Yb"]) @ oracle.symmetric_root(dump) @ rotation(1)
    path = save(tmp_path / "a.h5", dump | {"Ya": after})
    flags = ("--filter-variant", "rotated-mean-preserving", "--fail-if", "filter_dpp_ratio<3")
    result = run("dpp-report", path, *flags, status=3)
    assert result.stdout.startswith("Your filter's T (rotated-mean-preserving) is not diagonally")


@pytest.mark.parametrize("where", [{}, {"sample": 20}, {"points": ["3"]}, {"at": "obs"}], ids=str)
def test_a_symmetric_filter_has_the_plain_figures_whatever_the_sample(where):
    dump, roots = line(230)
    for source in (dump, dump | {"T": roots.astype("f4")}):
        report = etmtool.dpp_report(source, localize="gaussian:4", **where)
        plain = report.summary["dpp_ratio"], report.summary["distance_identity"]
        assert (own_figures(report), report.warnings) == (plain, [])


def test_transforms_that_are_zero_on_land_do_not_count():
    dump, roots = line(7)
    stored = roots @ rotation(0.01)
    stored[:4] = 0
    assert own_figures(
        etmtool.dpp_report(dump | {"T": stored}, localize="gaussian:4")
    ) == figures_of(stored[4:])


def test_a_damaged_transform_is_a_warning():
    dump = random_dump(members=K) | {"T": np.full((K, K), np.nan)}
    assert any("not the stored T's" in warning for warning in etmtool.dpp_report(dump).warnings)
