"""With few observations and many members no k × k matrix is formed, and no number changes."""

import tracemalloc
from dataclasses import replace

import numpy as np
import oracle
import plain_filter
import pytest
from plain_filter import Settings
from shortcuts import by_obs
from synthetic import line_dump, random_dump, save

import etmtool
from etmtool import arrays
from etmtool.diagnostics.audit import rotation
from etmtool.diagnostics.conditioning import numbers as conditioning
from etmtool.ensemble import member_score
from etmtool.ensemble.low_rank import LowRank
from etmtool.ensemble.spectrum import Spectrum
from etmtool.ensemble.stack import ArrayStack, make_block
from etmtool.ensemble.validity import centred_product
from etmtool.ensemble.variants import Choices, unformed
from etmtool.errors import EtmtoolError
from etmtool.study.match.members import repeated_members

MANY = 2500
LOCAL = ("--localize", "gc-support:4")
SCHEME = ("--inflation", 1.2, "--rtpp", 0.3, "--rtps", 0.4)


def with_errors(dump, kind):
    if kind == "precise":
        dump["R"][1] = 1e-13
    return dump


def analysed_line(kind, localize):
    """A dump with the Ya that `SCHEME` makes."""
    dump = with_errors(line_dump(obs=7, state=7, members=MANY, correlated=kind == "full"), kind)
    dump |= {"Xb": dump["Yb"], "state_coords": dump["obs_coords"]}
    weights = np.ones((7, 7))
    if localize != "none":
        gaps = abs(dump["obs_coords"][:, None] - dump["obs_coords"])
        weights = [oracle.taper("gc-support", row, 4) for row in np.minimum(gaps, 7 - gaps)]
    return dump | {"Ya": np.array([analysed_row(dump, i, w) for i, w in enumerate(weights)])}


def analysed_row(dump, i, weights):
    """Row i of the analysis under `SCHEME`, by an SVD of the few rows."""
    seen, k = weights > 0, dump["Yb"].shape[1]
    y, mean = np.sqrt(1.2) * oracle.perturbations(dump["Yb"]), dump["Yb"].mean(axis=1)
    errors = oracle.covariance_of(dump["R"], len(y))[np.ix_(seen, seen)]
    whiten = np.linalg.inv(np.linalg.cholesky(errors)) * np.sqrt(weights[seen])
    left, values, right = np.linalg.svd(whiten @ y[seen] / np.sqrt(k - 1), full_matrices=False)
    gains = values / (1 + values**2) * (left.T @ whiten @ (dump["y"] - mean)[seen])
    after = y[i] - (right @ y[i] * (1 - (1 + values**2) ** -0.5)) @ right
    after += 0.3 * (y[i] - after)
    after *= 0.6 + 0.4 * y[i].std() / after.std()
    return mean[i] + right @ y[i] @ gains / np.sqrt(k - 1) + after


@pytest.fixture
def within_memory():
    """Run a call, and insist that it never holds half as much as one k × k matrix."""

    def call(function, *arguments):
        function(*arguments)  # which imports what it needs
        tracemalloc.start()
        try:
            found = function(*arguments)
            assert tracemalloc.get_traced_memory()[1] < MANY**2 * 8 / 2
        finally:
            tracemalloc.stop()
        return found

    return call


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("command", "kind", "is_local"),
    [
        ("transform", "precise", False),
        ("dfs", "plain", False),
        slow("transform --variant denkf,diagonal,symmetric", "full", True),
        slow("transform", "plain", True),
        slow("dpp-report", "precise", True),
        slow("dfs", "precise", True),
        slow("dfs", "full", False),
        slow("innovations", "precise", False),
        slow("innovations", "full", True),
        slow("sweep --over localization", "precise", True),
    ],
)
def test_no_command_holds_a_matrix_of_members(
    run_json, within_memory, tmp_path, command, kind, is_local
):
    dump = analysed_line(kind, "gc-support:4" if is_local else "none")
    path = save(tmp_path / "many.h5", dump)
    options = (*SCHEME, *(LOCAL if is_local else ()), "--workers", 1)
    report = within_memory(run_json, *command.split(), path, *options)
    assert report["summary"]["filter_match"] == "exact"


@pytest.mark.slow
@pytest.mark.parametrize("is_local", [False, True])
def test_a_checkup_holds_one_only_to_measure_its_rounding(
    run_json, within_memory, tmp_path, monkeypatch, is_local
):
    def refuse(*arguments):
        raise EtmtoolError("left out")

    monkeypatch.setattr(conditioning, "_route_errors", refuse)
    dump = analysed_line("plain", "gc-support:4" if is_local else "none")
    path = save(tmp_path / "many.h5", dump)
    options = (*SCHEME, *(LOCAL if is_local else ()), "--workers", 1)
    report = within_memory(run_json, "checkup", path, *options)
    assert report["summary"]["filter_match"] == "exact"


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["innovations --filter-variant perturbed", "dpp-report", "transform -o out.h5 --force"],
)
def test_nor_does_a_posterior_that_misses(run, within_memory, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    path = save(tmp_path / "many.h5", analysed_line("plain", "none"))
    within_memory(run, *command.split(), path, *LOCAL, "--workers", 1)


@pytest.mark.slow
def test_nor_do_rows_that_fill_several_blocks_or_a_wild_member(within_memory, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 20 * MANY)
    dump = random_dump(obs=50, members=MANY)
    dump["Yb"][:, 3] += 200
    assert "member 4 holds" in str(within_memory(etmtool.dfs, dump).warnings)


@pytest.fixture
def unformed_sizes(monkeypatch):
    """The number of members of each T that was measured without forming it."""
    sizes, measure = [], LowRank.sqrt_error
    monkeypatch.setattr(
        LowRank, "sqrt_error", lambda t, s: sizes.append(s.members) or measure(t, s)
    )
    return sizes


@pytest.mark.parametrize("variant", ["symmetric", "denkf", "diagonal"])
@pytest.mark.parametrize("correlated", [False, True])
def test_figures_are_those_of_the_dense_transform(unformed_sizes, variant, correlated):
    dump, k = random_dump(obs=5, members=30, correlated=correlated), 30
    kalman, root = oracle.kalman(dump, inflation=1.3), oracle.symmetric_root(dump, inflation=1.3)
    dense = {"denkf": (np.eye(k) + kalman["P"]) / 2, "diagonal": np.trace(root) / k * np.eye(k)}
    dense, centring = dense.get(variant, root), np.eye(k) - 1 / k
    covariance = centring @ kalman["P"] @ centring
    after = oracle.perturbations(dump["Yb"]) @ dense
    others = dense[~np.eye(k, dtype=bool)]
    expected = {
        "sqrt_error": np.linalg.norm(centring @ dense @ dense.T @ centring - covariance)
        / np.linalg.norm(covariance),
        "mean_error": 0,
        "distance_identity": np.linalg.norm(dense - np.eye(k)),
        "effective_members": np.median((after**2).sum(axis=1) ** 2 / (after**4).sum(axis=1)),
    }
    if others.any():
        expected["dpp_ratio"] = np.trace(dense) / k / np.sqrt((others**2).mean())
    report = etmtool.transform(dump, variant=variant, inflation=1.3)
    assert unformed_sizes == [k]
    assert {key: report.summary[key] for key in expected} == pytest.approx(expected, 1e-9, 1e-12)
    assert report.arrays["xa_mean"] == pytest.approx(kalman["mean"], rel=1e-11)


@pytest.mark.parametrize("variant", ["symmetric", "denkf"])
def test_local_analyses_are_those_of_a_plain_filter(engine, unformed_sizes, variant):
    engine("numpy")
    settings = Settings(("gc-support", 5000), inflation=1.2, rtpp=0.3, rtps=0.4)
    settings = replace(settings, filter_variant=variant)
    dump = plain_filter.observed_globe(obs=12, members=30)
    members, sensitivities = plain_filter.analyse(dump, settings)
    options = settings.options()
    report = etmtool.transform(dump | {"Ya": members}, variant=variant, at="state", **options)
    found = report.arrays["xa_mean"][:, None] + report.arrays[f"{variant}/Xa"]
    assert unformed_sizes
    assert found == pytest.approx(members, rel=1e-10)
    assert report.summary["filter_match"] == "exact"
    assert by_obs(dump, "dfs_self", **options) == pytest.approx(sensitivities, rel=1e-9)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("gamma", [9e5, 1e10, 1e16])
def test_very_precise_observations_cost_no_accuracy(unformed_sizes, gamma, correlated):
    dump = random_dump(4, obs=5, members=40, correlated=correlated)
    scale = np.array([1, gamma**-0.5, 1, 30 * gamma**-0.5, 1]) * 3
    dump["R"] *= np.outer(scale, scale) if correlated else scale**2
    dump["Xb"] = dump["Yb"]
    _, shares, increment = oracle.exact(dump)
    report = etmtool.transform(dump)
    assert unformed_sizes == [40]
    assert report.summary["sqrt_error"] < 1e-9
    assert report.arrays["xa_mean"] - dump["Yb"].mean(axis=1) == pytest.approx(increment, abs=1e-7)
    assert by_obs(dump, "dfs_self") == pytest.approx(shares, abs=1e-7)


def spectrum_of(z, weights=None):
    count, p, _ = z.shape
    block = make_block(np.arange(count), np.zeros((count, p), int), z, np.ones((count, p)))
    return Spectrum(ArrayStack(block, weights), vectors=True)


def centred_rows(*shape):
    rows = np.random.default_rng(0).normal(size=shape)
    return rows - rows.mean(axis=-1, keepdims=True)


def test_a_wrong_factor_is_measured_as_its_matrix_would_be():
    z = centred_rows(3, 4, 20)
    spectrum = spectrum_of(z)
    right = unformed(spectrum, "symmetric", Choices())
    errors = np.random.default_rng(1).normal(size=right.factor.shape)
    wrong = LowRank(right.scale, right.factor + np.array([1e-7, 1e-3, 1])[:, None, None] * errors)
    dense = np.eye(20) - wrong.factor @ wrong.factor.mT
    covariance = np.linalg.inv(np.eye(20) + z.mT @ z) - 1 / 20
    gaps, sizes = np.linalg.norm([centred_product(dense) - covariance, covariance], axis=(2, 3))
    assert wrong.sqrt_error(spectrum) == pytest.approx(gaps / sizes, rel=1e-6)
    assert 1 + wrong.entries()[2] == pytest.approx(dense.sum(axis=2))


@pytest.mark.parametrize("size", [1, 3e3])
def test_members_score_as_they_do_with_the_whole_covariance(monkeypatch, size):
    weights, z = np.random.default_rng(1).uniform(0.1, 1, (3, 4)), centred_rows(3, 4, 20)
    z[0, 1] *= size
    spectrum, rows = spectrum_of(z, weights), 0.7 * z[:, 0]
    assert bool(spectrum.by_svd) == (size > 1)
    with monkeypatch.context() as patch:
        patch.setattr(member_score, "_by_members", None)
        found = member_score.member_scores(spectrum, rows)
    monkeypatch.setattr(member_score, "_LEAST_DIAGONAL", np.inf)
    assert found == pytest.approx(member_score.member_scores(spectrum, rows), rel=1e-7)


def test_copies_are_found_in_any_block_of_members(monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 200)
    dump = plain_filter.observed_globe(obs=15, members=40)
    repeated = dump["Yb"][:, [*range(33), 21, *range(34, 40)]]
    assert "member 34 repeats member 22" in str(etmtool.dfs(dump | {"Yb": repeated}).warnings)
    before = centred_rows(15, 40)
    after = 0.9 * before[:, [*range(33), 21, *range(34, 40)]]
    assert repeated_members(before, after) == ((33, 21),)


def test_many_reordered_members_are_recognized(monkeypatch):
    monkeypatch.setattr(rotation, "BLOCK_VALUES", 200)
    first, order = centred_rows(12, 40), np.random.default_rng(0).permutation(40)
    assert order[rotation._nearest_members(first, first[:, order])].tolist() == list(range(40))
    assert rotation._nearest_members(first, first) is None
