"""Dumps that are faulty, damaged or too large are refused clearly."""

import os
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shortcuts import dfs
from synthetic import random_dump, save, seeds, sphere_dump

import etmtool
from etmtool import EtmtoolError, InputError


@pytest.mark.parametrize(
    ("shapes", "limit"),
    [
        ({"Yb": (5, 10**6), "R": (5,)}, "limit of 10,000"),
        ({"Yb": (10**12, 5), "R": ()}, "limit of this machine's"),
        ({"Yb": (10**5, 5), "R": (10**5, 10**5)}, "limit of 20,000"),
    ],
)
def test_limits_are_checked_from_the_shapes(path, shapes, limit):
    with h5py.File(path, "w") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape, "f8", chunks=True if shape else None)
    with pytest.raises(InputError, match=limit):
        dfs(path)


HARM = [
    lambda v, rng: v[: rng.integers(len(v) + 1)],
    lambda v, rng: v[..., : rng.integers(v.shape[-1] + 1)],
    lambda v, rng: v.T,
    lambda v, rng: v.ravel(),
    lambda v, rng: v[None],
    lambda v, rng: np.stack([v, v]),
    lambda v, rng: v.ravel()[0],
    lambda v, rng: v.astype("S9"),
    lambda v, rng: np.zeros(v.shape, rng.choice(["i1", "u8", "?", "f2", "c16", "f4,i4"])),
    lambda v, rng: np.where(
        rng.random(v.shape) < 0.4,
        rng.choice([np.nan, np.inf, 1e300, -1, 0, 1e-320]),
        rng.random(v.shape),
    ),
    lambda v, rng: None,
]
RUNS = [
    etmtool.inspect,
    etmtool.dpp_report,
    etmtool.conditioning,
    etmtool.efso,
    lambda path: etmtool.dfs(path, by="type,level", rank=True),
    lambda path: etmtool.transform(path, variant="all"),
    lambda path: etmtool.transform(path, variant="stored"),
    lambda path: etmtool.sweep(path, over="inflation"),
]


def sound_dump(*, correlated):
    dump = sphere_dump(obs=8, state=5, members=4, correlated=correlated)
    dump |= {"Ya": dump["Yb"] / 2, "T": np.eye(4), "obs_qc": np.zeros(8)}
    dump |= {"Xf": dump["Xb"], "e_new": np.ones(5), "e_old": np.arange(5.0)}
    return dump | {"forecast_lat": dump["state_lat"], "forecast_lon": dump["state_lon"]}


def reports_on(path):
    """Count the runs that give a report, which must add up. The others must fail clearly."""
    count = 0
    for run in RUNS:
        with suppress(EtmtoolError):
            report = run(path)
            account = report.observations
            assert account["total"] == account["used"] + sum(account["dropped"].values())
            assert 0 <= report.summary.get("dfs", 0) <= max(report.members - 1, 0)
            count += not report.failure
    return count


@pytest.mark.parametrize("localize", ["none", "gaussian:3000km"])
@pytest.mark.parametrize("harm", [None, "some values", "no errors"])
def test_only_damage_that_matters_is_refused(path, localize, harm):
    dump = sound_dump(correlated=False) | {"localize": localize}
    if localize != "none":
        dump["T"] = np.tile(np.eye(4), (5, 1, 1))
    if harm == "some values":
        dump["y"][:2] = np.nan
    if harm == "no errors":
        del dump["R"]
    assert reports_on(save(path, dump)) == (0 if harm == "no errors" else len(RUNS))


@pytest.mark.slow
def test_a_damaged_dump_gives_a_report_or_a_clear_error(path):
    counts = []

    @settings(max_examples=int(os.environ.get("ETMTOOL_FUZZ_EXAMPLES", "40")))
    @given(seeds, st.sampled_from(["none", "gaussian:3000km"]), st.booleans())
    def damage(seed, localize, cut):
        rng = np.random.default_rng(seed)
        dump = sound_dump(correlated=bool(rng.integers(2)))
        for name in rng.choice(list(dump), rng.integers(1, 4), replace=False):
            dump[name] = HARM[rng.integers(len(HARM))](dump[name], rng)
        save(path, {name: v for name, v in dump.items() if v is not None} | {"localize": localize})
        if cut and rng.random() < 0.2:
            os.truncate(path, rng.integers(path.stat().st_size))
        counts.append(reports_on(path))

    damage()
    # Refusing everything would be clear too.
    assert 0.2 < np.mean(counts) / len(RUNS) < 0.9


def with_missing_member():
    members = random_dump()["Yb"]
    members[:, 3] = np.nan
    return members


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Yb": None}, "no dataset Yb"),
        ({"R": None}, "no dataset R"),
        ({"obs_std": 2}, "both R and obs_std"),
        ({"R": np.ones(11)}, r"R has shape \(11,\), but Yb of shape \(12, 6\)"),
        ({"y": np.ones(13)}, r"y has shape \(13,\), but Yb of shape \(12, 6\)"),
        ({"Xb": np.ones((5, 7))}, r"Xb has shape \(5, 7\)"),
        ({"Yb": np.ones((12, 1))}, "at least 2"),
        ({"Yb": np.ones(12)}, "must be"),
        ({"Yb": np.full((12, 6), "a")}, "real numbers"),
        ({"Yb": with_missing_member()}, "member 4 of 6"),
        ({"R": np.tril(np.ones((12, 12)))}, "not symmetric"),
        ({"R": 2 - np.eye(12)}, "not positive definite"),
        ({"R": 1e-140}, "times an observation's error"),
        ({"localize": "boxcar:5"}, "no dataset obs_lat"),
        ({"localize": "cosine:5"}, "attribute localize"),
        ({"localize_vertical": "boxcar:1lnp"}, "no dataset obs_pressure"),
        (
            {"localize": "boxcar:5km", "obs_lat": np.full(12, 120), "obs_lon": np.ones(12)},
            "swapped",
        ),
    ],
)
def test_a_faulty_dump_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        etmtool.transform(random_dump() | change)
