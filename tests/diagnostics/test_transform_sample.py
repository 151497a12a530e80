"""Beyond 2,000 analyses, the statistics of `effective_members` come from a sample."""

import csv
import io

import h5py
import numpy as np
import pytest
from oracle import perturbations, symmetric_root
from synthetic import random_dump, save

import etmtool
from etmtool.ensemble import validity

OPTIONS = {"localize": "boxcar:1", "variant": "symmetric,denkf", "workers": 1}
FLAGS = [word for key, value in OPTIONS.items() for word in (f"--{key}", value)]
KEYS = ("effective_members", "effective_members_background")


def sites(observed, points=2400):
    """Ten places with 1 to 10 observations. The first `observed` points take turns at them."""
    dump = random_dump(obs=55, members=5, state=points)
    dump["obs_coords"] = np.repeat(np.arange(10), np.arange(1, 11)) * 10.0
    turn = np.arange(points)
    return dump | {
        "state_coords": np.where(turn < observed, turn % 10 * 10 + turn / 1e4, turn + 200)
    }


def at_each_site(dump):
    counts = []
    for site in range(10):
        seen = dump["obs_coords"] == 10 * site
        after = perturbations(dump["Yb"])[seen] @ symmetric_root(dump, seen * 1.0)
        counts.append(np.median((after**2).sum(axis=1) ** 2 / (after**4).sum(axis=1)))
    return np.array(counts)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return save(tmp_path_factory.mktemp("sample") / "sites.h5", sites(2300))


@pytest.fixture(scope="module")
def whole(path):
    return etmtool.transform(path, arrays=False, seed=3, **OPTIONS)


def test_python_gets_the_whole_column_and_the_sample_s_statistics(whole):
    expected = np.tile(at_each_site(sites(2300)), 230)
    np.testing.assert_allclose(whole.tables["analyses"]["effective_members"][:2300], expected)
    drawn = np.random.default_rng(3).choice(2400, 2000, replace=False)
    drawn = drawn[drawn < 2300]
    assert whole.summary["effective_members_sampled"] == len(drawn)
    mean = whole.distribution["effective_members"]["mean"]
    assert mean == pytest.approx(expected[drawn].mean(), rel=1e-9)
    assert mean != pytest.approx(expected.mean(), rel=1e-9)


@pytest.mark.parametrize("name", ["numpy", "compiled"])
@pytest.mark.parametrize(
    "variant", ["symmetric", pytest.param("symmetric,denkf", marks=pytest.mark.slow)]
)
def test_a_summary_counts_only_the_sample(
    run_json, path, whole, engine, monkeypatch, name, variant
):
    pytest.importorskip({"compiled": "numba"}.get(name, name))
    engine(name)
    medians, median = [], validity._median
    monkeypatch.setattr(validity, "_median", lambda v: medians.append(v.shape[1]) or median(v))
    found = run_json("transform", path, *FLAGS, "--variant", variant, "--seed", 3)
    assert sum(medians) == 2000
    for key in KEYS:
        assert found["distribution"][key] == pytest.approx(whole.distribution[key], rel=1e-9)
    rows = [row["effective_members"] for row in found["tables"]["variants"]]
    assert rows == pytest.approx(whole.tables["variants"]["effective_members"][: len(rows)])


@pytest.mark.slow
def test_an_output_that_holds_the_column_gets_it_whole(run, run_json, path, whole, tmp_path):
    rows = run_json("transform", path, *FLAGS, "--table", "analyses")["tables"]["analyses"]
    run("transform", path, *FLAGS, "-o", tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        for key in (*KEYS, "denkf.effective_members"):
            expected = whole.tables["analyses"][key][:2300]
            np.testing.assert_allclose([row[key] for row in rows[:2300]], expected)
            np.testing.assert_allclose(file["analyses"][key][:2300], expected)


@pytest.mark.slow
@pytest.mark.parametrize("pool", [[], ["--pool"]])
def test_the_sample_is_owned_up_to(run, path, whole, pool):
    size, flags = whole.summary["effective_members_sampled"], [*FLAGS, "--seed", 3, *pool]
    assert f"sample of {size:,} analyses" in " ".join(run("transform", path, *flags).stdout.split())
    (row,) = csv.DictReader(io.StringIO(run("transform", path, *flags, "--format", "csv").stdout))
    assert float(row["effective_members_sampled"]) == size


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--table", "analyses"]])
def test_a_gate_on_a_later_variant_reads_the_sample(run, path, whole, more):
    drawn = np.random.default_rng(3).choice(2400, 2000, replace=False)
    mean = np.nanmean(whole.tables["analyses"]["denkf.effective_members"][drawn])
    for limit, status in ((mean - 1e-9, 3), (mean + 1e-9, 0)):
        gate = f"denkf.effective_members.mean>{limit}"
        run("transform", path, *FLAGS, *more, "--seed", 3, "--fail-if", gate, status=status)


@pytest.mark.parametrize(
    ("observed", "size"), [(0, None), (30, None), pytest.param(550, 500, marks=pytest.mark.slow)]
)
def test_few_analyses_with_observations_are_not_missed(run_json, tmp_path, observed, size):
    dump = sites(observed)
    found = run_json("transform", save(tmp_path / "few.h5", dump), *FLAGS[:2], "--workers", 1)
    assert found["summary"].get("effective_members_sampled") == size
    mean = found["distribution"]["effective_members"]["mean"]
    assert mean == (
        pytest.approx(at_each_site(dump).mean(), 0.02 if size else 1e-9) if observed else None
    )
