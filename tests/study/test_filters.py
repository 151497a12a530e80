"""The three filters answer through one interface, as the Kalman filter's formulas say."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from etmtool.study.analysis_points import At
from etmtool.study.at_observations import AtObs
from etmtool.study.modulated import Modulation
from etmtool.study.opening import open_dump, study_of

K, M = 5, 7
RNG = np.random.default_rng(3)
YB = RNG.normal(size=(M, K))
YB -= YB.mean(axis=1, keepdims=True)
R, D = RNG.uniform(0.5, 3, M), RNG.normal(size=M)
DUMP = {"Yb": YB, "R": R, "d": D, "obs_coords": np.arange(float(M))[:, None]}
SERIAL = {"taper_on": "increments"}
EVERYWHERE = {"localize": "boxcar:100"}


def gain(covariance):
    return covariance @ np.linalg.inv(covariance + np.diag(R))


@pytest.mark.parametrize("options", [{}, SERIAL, EVERYWHERE, SERIAL | EVERYWHERE])
def test_without_a_real_taper_every_filter_has_the_kalman_mean_and_covariance(options):
    covariance = YB @ YB.T / (K - 1)
    with open_dump(DUMP, options) as opened:
        model = study_of(opened.case(), At.OBS).filter
        update = model.update_at(model.for_updates(), 0)
        analysed = YB @ update.transforms()[0]
        increments = model.at_observations(AtObs.INCREMENT)["increment"] * np.sqrt(R)
        assert_allclose(YB @ update.mean_weights()[0], gain(covariance) @ D)
    assert_allclose(increments, gain(covariance) @ D)
    assert_allclose(analysed @ analysed.T / (K - 1), covariance - gain(covariance) @ covariance)
    assert model.is_spectrum_own == (options != SERIAL | EVERYWHERE)
    assert pickle.loads(pickle.dumps(model.update)) is model.update


@pytest.mark.parametrize("options", [EVERYWHERE, SERIAL | EVERYWHERE])
def test_an_observation_is_held_out_as_if_it_were_deleted(options):
    covariance = 1.5 * YB @ YB.T / (K - 1)
    inverse = np.linalg.inv(covariance + np.diag(R))
    expected = inverse @ D / np.diag(inverse) / np.sqrt(R)
    with open_dump(DUMP, options) as opened:
        study = study_of(opened.case(), At.OBS)
        obs, (found,) = study.filter.held_out_under([1.5], study.problem, study.numbers)
    assert sorted(obs) == list(range(M))
    assert_allclose(found, expected[obs])


def test_the_modulated_filter_takes_its_gain_from_the_modulated_members():
    modulated = np.hstack([YB * np.cos(np.arange(M))[:, None], YB * np.sin(np.arange(M))[:, None]])
    with open_dump(DUMP | {"Yb_mod": modulated}, {}) as opened:
        model = study_of(opened.case(modulation=Modulation(None, None))).filter
        found = model.at_observations(AtObs.DFS_SELF)["dfs_self"]
    assert_allclose(found, np.diag(gain(modulated @ modulated.T / (K - 1))))
    assert model.directions == 2 * (K - 1)
    assert not model.has_transform
