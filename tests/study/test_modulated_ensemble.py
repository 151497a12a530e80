"""Model-space localization against the dense filter with a Schur-product covariance."""

import numpy as np
import oracle
import pytest
from scipy.linalg import sqrtm
from synthetic import random_dump, save

import etmtool
from etmtool import InputError, UsageError

ROWS, MEMBERS, TAPER = 14, 4, "gc-support:5"
LOCALIZATION = np.array(
    [oracle.taper("gc-support", np.abs(np.arange(ROWS) - i), 5) for i in range(ROWS)]
)


def column(obs=10):
    dump = random_dump(obs=obs, members=MEMBERS, state=ROWS)
    operator = np.random.default_rng(1).standard_normal((obs, ROWS))
    return dump | {"H": operator, "Yb": operator @ dump["Xb"], "state_coords": np.arange(ROWS)}


@pytest.mark.parametrize("obs", [3, 10, 80])
def test_with_every_mode_the_getkf_is_the_dense_square_root_filter(obs):
    dump = column(obs)
    x, whitened = (
        np.sqrt(1.3) * oracle.perturbations(dump["Xb"]),
        dump["H"] / np.sqrt(dump["R"])[:, None],
    )
    covariance = LOCALIZATION * (x @ x.T) / (MEMBERS - 1)
    total = whitened @ covariance @ whitened.T + np.eye(obs)
    gain = covariance @ whitened.T @ np.linalg.inv(total)
    reduced = covariance @ whitened.T @ np.linalg.inv(total + sqrtm(total).real)
    innovations = (dump["y"] - dump["Yb"].mean(axis=1)) / np.sqrt(dump["R"])
    options = {"modulate": TAPER, "modes": ROWS, "inflation": 1.3}
    report = etmtool.transform(dump, variant="gain", **options)
    assert report.arrays["gain/Xa"] == pytest.approx(x - reduced @ whitened @ x, abs=1e-9)
    assert report.arrays["xa_mean"] == pytest.approx(dump["Xb"].mean(axis=1) + gain @ innovations)
    assert report.summary["dfs"] == pytest.approx(np.trace(whitened @ gain))
    dfs = etmtool.dfs(dump, **options)
    assert dfs.tables["observations"]["dfs_self"] == pytest.approx(np.diag(whitened @ gain))


def test_modulation_lifts_dfs_above_the_ensemble():
    report = etmtool.dfs(column(), modulate=TAPER, modes=3)
    summary = report.summary
    assert summary["dfs_unmodulated"] == pytest.approx(etmtool.dfs(column()).summary["dfs"])
    assert summary["dfs_unmodulated"] < MEMBERS - 1 < summary["dfs"] < summary["dfs_cap"] == 9
    assert summary["dfs_above_ensemble"] == summary["dfs"] - 3
    assert summary["dfs_per_obs"] < summary["dfs_per_obs_ceiling"] == 0.9
    assert "above the 3" in report.findings[0]


def test_a_stored_modulated_ensemble_gives_the_same_also_under_a_taper():
    dump = column() | {"obs_coords": np.arange(10)}
    values, vectors = np.linalg.eigh(LOCALIZATION)
    modes = vectors[:, -3:] * np.sqrt(values[-3:] * ROWS / values[-3:].sum())
    modulated = np.hstack([mode[:, None] * oracle.perturbations(dump["Xb"]) for mode in modes.T])
    stored = dump | {"Xb_mod": modulated + 5, "Yb_mod": dump["H"] @ modulated + 7}
    for localize in ("none", "gaussian:2"):
        built = etmtool.transform(dump, modulate=TAPER, modes=3, localize=localize).arrays
        for name, array in etmtool.transform(
            stored, modulated=True, localize=localize
        ).arrays.items():
            assert array == pytest.approx(built[name])


def test_one_flat_mode_is_the_plain_letkf():
    dump = column() | {"obs_coords": np.arange(10), "localize": "gaussian:2"}
    modulated = etmtool.transform(dump, modulate="boxcar:99", modes=1, rtps=0.5).arrays
    assert modulated["gain/Xa"] == pytest.approx(
        etmtool.transform(dump, rtps=0.5).arrays["symmetric/Xa"]
    )


def test_modulation_says_what_it_lacks():
    with pytest.raises(InputError, match="no dataset Yb_mod"):
        etmtool.dfs(column(), modulated=True)
    with pytest.raises(InputError, match="no dataset H"):
        etmtool.dfs(column() | {"H": None}, modulate=TAPER)
    with pytest.raises(UsageError, match="only --variant gain or denkf"):
        etmtool.transform(column(), variant="serial", modulate=TAPER)


def test_the_default_modes_are_the_fewest_that_hold_95_per_cent_of_the_trace():
    modes = etmtool.dfs(column(), modulate=TAPER).settings["modes"]
    shares = np.linalg.eigvalsh(LOCALIZATION)[::-1] / ROWS
    assert shares[: modes - 1].sum() < 0.95 <= shares[:modes].sum()


@pytest.mark.parametrize(
    ("levels", "taper"),
    [
        ({"state_height": 100.0 * np.arange(ROWS)}, "gc-support:0.5km"),
        ({"state_pressure": 1e5 * np.exp(-0.1 * np.arange(ROWS))}, "gc-support:0.5lnp"),
    ],
)
def test_a_column_is_modulated_along_its_levels(levels, taper):
    expected = etmtool.dfs(column(), modulate=TAPER, modes=3).summary["dfs"]
    upright = column() | {"state_coords": None} | levels
    assert etmtool.dfs(upright, modulate=taper, modes=3).summary["dfs"] == pytest.approx(expected)


def test_a_period_on_the_observations_closes_the_ring_of_the_state(tmp_path):
    dump = column() | {"obs_coords": np.arange(10)}
    path = save(tmp_path / "ring.h5", dump, obs_coords={"period": ROWS})
    ring, line, found = (
        etmtool.dfs(source, modulate=TAPER, modes=ROWS).summary["dfs"]
        for source in (dump | {"period": ROWS}, dump, path)
    )
    assert found == pytest.approx(ring) != line
