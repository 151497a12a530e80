"""A warning that stops a cycling script needs proof, and a healthy ensemble gives none."""

import numpy as np
import pytest
from ring import healthy, smooth_fields

import etmtool
from etmtool.notices import Kind

FAULTS = {Kind.NO_OBSERVATIONS, Kind.WILD_MEMBER, Kind.REPEATED_MEMBERS, Kind.OTHER_UNITS}
# Each makes a variable of Gaussian fields, and has the size of its errors.
VARIABLES = {
    "temperature": (lambda x: 280 + x, 0.7),
    "rounded": (lambda x: np.round(280 + x / 3), 0.7),
    "rain": (lambda x: 20 * np.maximum(x - 1.3, 0) ** 2, 0.5),
    "drizzle": (lambda x: np.exp(2 * x - 3), 0.3),
    "aerosol": (lambda x: np.exp(x), 0.3),
    "reflectivity": (lambda x: np.maximum(25 * x - 40, -10), 5),
    "cloud": (lambda x: np.clip(3 * x + 2, 0, 1), 0.2),
    "radiance": (lambda x: 260 + x / 2 - 30 * np.maximum(x - 1.5, 0), 2),
}


def kinds_of(dump):
    return {notice.kind for notice in etmtool.inspect(dump).notices}


def drawn(variable, seed):
    """A healthy dump of a random size, with rare types and perhaps a control member."""
    rng = np.random.default_rng(seed)
    obs, members = rng.choice([1, 5, 12, 40, 200]), rng.choice([2, 3, 4, 6, 10, 20, 80])
    fields = smooth_fields(rng, 400, rng.choice([0, 3, 30]), members + 1)[:obs]
    fields[:, 1] *= rng.choice([0.2, 1, 1])
    transform, error = VARIABLES[variable]
    states = transform(fields)
    dump = {"Yb": states[:, 1:], "y": states[:, 0] + error * rng.normal(size=obs)}
    return dump | {"R": np.full(obs, error**2), "obs_type": rng.geometric(0.8, obs)}


@pytest.mark.parametrize("seeds", [15, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("variable", VARIABLES)
def test_a_healthy_dump_has_no_fault(variable, seeds):
    assert [seed for seed in range(seeds) if kinds_of(drawn(variable, seed)) & FAULTS] == []


def with_member(change, dump=None):
    dump = dump or healthy(0, obs=200)
    members = dump["Yb"].copy()
    members[:, 4] = change(members)
    return dump | {"Yb": members}


NOISE = np.random.default_rng(1).normal(size=200)
IN_A_REGION = np.arange(200) < 40
RAIN = {"Yb": VARIABLES["rain"][0](healthy(0, obs=200)["Yb"] - 280), "R": np.full(200, 0.25)}
CHANGES = {
    "noise in a region": (Kind.WILD_MEMBER, lambda x: x[:, 4] + 40 * NOISE * IN_A_REGION, None),
    "an offset": (Kind.WILD_MEMBER, lambda x: x[:, 4] + 30, None),
    "a cloud": (Kind.SUSPECT_VALUES, lambda x: x[:, 4] - 30 * IN_A_REGION, None),
    "a storm": (Kind.SUSPECT_VALUES, lambda x: x[:, 4] + 60, RAIN),
    "a deluge": (Kind.WILD_MEMBER, lambda x: x[:, 4] + 6000, RAIN),
    "a copy in rain": (Kind.REPEATED_MEMBERS, lambda x: x[:, 9], RAIN),
    "a rounded copy": (Kind.REPEATED_MEMBERS, lambda x: x[:, 9].round(2), None),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_member_is_a_fault_unless_weather_could_make_it(name):
    kind, change, dump = CHANGES[name]
    assert kinds_of(with_member(change, dump)) == {kind}


@pytest.mark.parametrize(("rows", "kind"), [(1, Kind.SUSPECT_VALUES), (8, Kind.OTHER_UNITS)])
def test_a_gross_error_of_a_rare_type_is_not_yet_another_unit(rows, kind):
    dump = healthy(0) | {"obs_type": np.arange(100) < rows}
    dump["y"][:rows] -= 273.15
    assert kinds_of(dump) == {kind}
