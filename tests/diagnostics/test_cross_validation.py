"""The cross-validation score against analyses that really leave an observation out."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from plain_filter import Settings, observed_globe, random_settings, weights_at
from synthetic import line_dump, random_dump, save, seeds

import etmtool

TAPER = Settings(("gc-support", 5000))


def left_out(dump, weights, inflation=1.0):
    """The dense Kalman filter's score, with a row of `weights` for each observation's analysis."""
    rho, squares = np.broadcast_to(inflation, len(weights)), []
    for i, row in enumerate(weights):
        others = np.where(np.arange(len(row)) == i, 0, row)
        mean = oracle.kalman(dump | {"Xb": dump["Yb"]}, others, rho[i])["mean"][i]
        squares.append((dump["y"][i] - mean) ** 2 / dump["R"][i])
    return np.array(squares)


def all_weights(dump, scheme):
    return np.array([weights_at(dump, i, scheme) for i in range(len(dump["y"]))])


def score(dump, scheme, **options):
    options = scheme.options() | options
    report = etmtool.sweep(dump, over="localization", values=[scheme.taper[1]], **options)
    return report.tables["sweep"]["cv_score"][0]


@given(seeds)
@settings(max_examples=15)
def test_the_score_is_that_of_leaving_each_observation_out(seed):
    dump, scheme = observed_globe(seed, obs=24), random_settings(seed)
    factors = np.array([scheme.r_factor.get(name, 1) for name in dump["obs_type"]])
    theirs, weights = dump | {"R": dump["R"] * factors}, all_weights(dump, scheme)
    if scheme.taper:
        expected = left_out(theirs, weights, scheme.inflation).mean()
        assert score(dump, scheme) == pytest.approx(expected, rel=1e-10)
    table = etmtool.sweep(dump, over="inflation", values=[0.8, 2], **scheme.options()).tables[
        "sweep"
    ]
    expected = [left_out(theirs, weights, rho).mean() for rho in (0.8, 2)]
    assert table["cv_score"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("at", ["obs", "state"])
def test_under_a_field_of_inflation(at):
    dump = observed_globe(obs=24) | {"inflation": np.linspace(1, 2, 24)}
    weights = all_weights(dump, TAPER)
    expected = left_out(dump, weights, dump["inflation"]).mean()
    assert score(dump, TAPER, inflation=None, at=at) == pytest.approx(expected, rel=1e-10)
    report = etmtool.sweep(
        dump, over="inflation", values=[1.3], localize="gc-support:5000km", at=at
    )
    expected = left_out(dump, weights, 1.3).mean()
    assert report.tables["sweep"]["cv_score"] == pytest.approx([expected], rel=1e-10)


def test_under_max_obs_the_other_observations_stay_the_same():
    dump = observed_globe(obs=24)
    weights = all_weights(dump, TAPER)
    for row in weights:
        for first in range(3):
            row[first::3][np.argsort(-row[first::3])[2:]] = 0
    assert score(dump, TAPER, max_obs=2) == pytest.approx(left_out(dump, weights).mean(), rel=1e-10)


def test_under_a_length_for_one_type():
    dump = observed_globe(obs=24)
    longer = all_weights(dump, Settings(("gc-support", 7500)))
    weights = np.where(dump["obs_type"] == "Q", longer, all_weights(dump, TAPER))
    found = score(dump, TAPER, length_factor=["Q=1.5"])
    assert found == pytest.approx(left_out(dump, weights).mean(), rel=1e-10)


@pytest.mark.parametrize("scheme", [TAPER, Settings()])
def test_a_precise_observation_keeps_its_digits(scheme):
    dump = observed_globe(obs=12)
    dump["R"][0] = 1e-14
    report = etmtool.sweep(dump, over="inflation", values=[1.2], **scheme.options())
    expected = left_out(dump, all_weights(dump, scheme), 1.2).mean()
    assert report.tables["sweep"]["cv_score"] == pytest.approx([expected], rel=1e-10)


def test_the_aircraft(reference):
    options = {"over": "localization", "localize": "gc-support:2000km"}
    path = reference / "dart/aircraft.h5"
    report = etmtool.sweep(path, values="500,1000,2000,4000", **options)
    expected = [1.349226416, 1.336737113, 1.32244693, 1.331119253]
    assert report.tables["sweep"]["cv_score"] == pytest.approx(expected, rel=1e-9)
    assert (report.summary["cv_length"], report.summary["cv_at_end"]) == (2000, False)
    assert report.findings[0].startswith("Keep your present length, gc-support:2000km")


def smooth_ring(seed, obs=400):
    """A truth and 20 members of one smooth field."""
    rng = np.random.default_rng(seed)
    shape = np.exp(-((np.fft.fftfreq(obs) * 20) ** 2))[:, None]
    fields = 3 * np.fft.ifft(np.fft.fft(rng.normal(size=(obs, 21)), axis=0) * shape, axis=0).real
    dump = {"Yb": 5 + fields[:, 1:], "y": 5 + fields[:, 0] + 0.5 * rng.normal(size=obs)}
    return dump | {"R": np.full(obs, 0.25), "obs_coords": np.arange(obs * 1.0), "period": obs}


@pytest.mark.parametrize(
    ("values", "said", "at_end"),
    [
        ("2,4", "end of the range", True),
        ("150,300", "end of the range", True),
        ("2,30,300", "best with gc-support:30,", False),
        ("0.1,0.5", "cannot tell these lengths apart", True),
        ("30", "nothing to be compared with", True),
    ],
)
def test_what_the_scores_can_and_cannot_say(values, said, at_end):
    options = {"over": "localization", "localize": "gc-support:9"}
    report = etmtool.sweep(smooth_ring(0), values=values, **options)
    assert said in " ".join(report.findings)
    assert report.summary["cv_at_end"] == at_end


def test_the_error_is_over_blocks_of_neighbours_and_differences_are_paired():
    dump = random_dump(obs=20) | {"obs_coords": np.random.default_rng(0).permutation(20) * 1.0}
    options = {"over": "localization", "localize": "gaussian:1", "values": [1, 3]}
    table = etmtool.sweep(dump, **options).tables["sweep"]
    squares = [left_out(dump, all_weights(dump, Settings(("gaussian", L)))) for L in (1, 3)]
    blocks = np.array(squares)[:, np.argsort(dump["obs_coords"])].reshape(2, 4, 5).mean(axis=2)
    assert table["cv_score_stderr"] == pytest.approx(blocks.std(axis=1, ddof=1) / 2)
    assert table["cv_excess_stderr"].max() == pytest.approx(np.diff(blocks.T).std(ddof=1) / 2)


def test_pooled_cycles_weigh_by_their_observations_and_give_the_error(run_json, tmp_path):
    paths = [save(tmp_path / f"{i}.h5", smooth_ring(i, 60 + 40 * (i > 2))) for i in range(4)]
    flags = ("--over", "localization", "--localize", "gc-support:9", "--values", "4,20")
    each = np.array(
        [[r["cv_score"] for r in run_json("sweep", p, *flags)["tables"]["sweep"]] for p in paths]
    )
    pooled = run_json("sweep", *paths, *flags, "--pool")
    scores = [row["cv_score"] for row in pooled["tables"]["sweep"]]
    assert scores == pytest.approx(np.average(each, axis=0, weights=[60, 60, 60, 100]))
    assert (pooled["summary"]["cv_length"], pooled["summary"]["cv_n_obs"]) == (20, 280)
    rows = run_json("sweep", *paths[:3], *flags, "--pool")["tables"]["sweep"]
    assert [row["cv_score_stderr"] for row in rows] == pytest.approx(
        each[:3].std(0, ddof=1) / 3**0.5
    )


@pytest.mark.parametrize(
    ("over", "key"), [("members", "dfs"), ("thinning", "obs_kept"), ("inflation", "dfs")]
)
def test_the_other_sweeps_pool_to_their_medians(over, key):
    reports = [
        etmtool.sweep(line_dump(i), over=over, localize="gaussian:2", values=[2]) for i in range(3)
    ]
    expected = np.median([report.tables["sweep"][key] for report in reports])
    assert etmtool.pool(reports).tables["sweep"][key] == pytest.approx([expected])


@pytest.mark.parametrize("over", ["localization", "inflation"])
@pytest.mark.parametrize(
    ("dump", "reason"),
    [(line_dump() | {"y": None}, "needs innovations"), (line_dump(correlated=True), "correlated")],
)
def test_without_a_score_the_rest_remains(over, dump, reason):
    report = etmtool.sweep(dump, over=over, localize="gaussian:2")
    assert "cv_score" not in report.tables["sweep"]
    assert np.isfinite(report.tables["sweep"]["dfs"]).all()
    assert reason in " ".join(report.notes)
