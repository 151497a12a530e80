"""Sums that neighbouring analyses share, against sums over single observations."""

from dataclasses import replace

import numpy as np
import pytest

import etmtool
from etmtool.local import problem as problems
from etmtool.local import sharing
from etmtool.local.bands import Bands
from etmtool.local.geometry import Sphere
from etmtool.local.localization import Localization, Places, Rules
from etmtool.local.observations import Observations
from etmtool.local.problem import Problem
from etmtool.local.shared import SharedStack
from etmtool.local.sharing import Peers, Sharing
from etmtool.local.tapers import Taper
from etmtool.local.thinning import Thinning
from etmtool.local.tiles import Limits, split

LEVELS = np.geomspace(1e4, 1e5, 9)
TAPERS = {"localize": "gc-support:900km", "localize_vertical": "gc-support:0.9lnp"}
PRODUCT = Localization(Sphere(), Taper("gc-support", 900, "km"), Taper("gc-support", 0.9, "lnp"))
LOCALIZATIONS = {
    "product": PRODUCT,
    "radial": replace(PRODUCT, is_radial=True),
    "horizontal": replace(PRODUCT, vertical=None),
    "vertical": replace(PRODUCT, horizontal=None),
    "by type": replace(
        PRODUCT,
        horizontal_by_type=(Taper("gaussian", 150, "km", bands=Bands(2, 1, 2, 1, 3)), None),
        vertical_by_type=(
            Taper("boxcar", 0.9, "lnp"),
            Taper("gc-support", 0.5, "lnp", bands=Bands(3, 1, 2, 1, 3)),
        ),
    ),
}


@pytest.fixture(params=[False, True], ids=["numpy", "compiled"])
def is_compiled(request):
    if request.param:
        pytest.importorskip("numba")
    return request.param


@pytest.fixture
def always_pays(monkeypatch):
    monkeypatch.setattr(sharing, "_WORTHWHILE", 1e9)


def network(rng, sites=14):
    """Rows of latitude, longitude and pressure: ragged soundings, aircraft, and channels."""
    rows = []
    for _ in range(sites):
        sonde, aircraft, sounder = rng.uniform(-6, 6, (3, 2))
        rows += [(*sonde, p) for p in LEVELS[: rng.integers(1, 9)].repeat(3)]
        rows += [(*aircraft, rng.uniform(1e4, 1e5))] * 3
        rows += [(*sounder, p) for p in [*rng.uniform(1e4, 1e5, 5), np.nan]]
    return rng.permutation(rows)


def grid(rng, follows_terrain=False):
    """Columns with land at their foot, of which the last are out of every observation's reach."""
    lat, lon, pressure = np.meshgrid([-2, 0, 2], [-1, 1, 3, 12, 30], LEVELS, indexing="ij")
    ground = rng.uniform(0.7, 1.3, (3, 5, 1))
    rows = np.stack([lat, lon, pressure * ground if follows_terrain else pressure], axis=-1)
    return rng.permutation(rows[pressure < 1e5 * ground])


def places_of(rows):
    return Places(Sphere().embed(rows[:, :2]), np.log(rows[:, 2]))


def problem_of(rows, centres, localization=PRODUCT, members=11):
    rng = np.random.default_rng(2)
    z = rng.normal(size=(len(rows), members)) * rng.uniform(0.1, 2, (len(rows), 1))
    z -= z.mean(axis=1, keepdims=True)
    types = np.zeros(len(rows), np.int32)
    observations = Observations(z, rng.normal(size=len(rows)), types, places=places_of(rows))
    return Problem(observations, localization, places_of(centres))


def assert_sums_are_plain(problem):
    """Return how many of the analyses shared sums."""
    observations = problem.observations
    z, reached = observations.matrix, np.zeros(len(observations), bool)
    weights = problem.localization.weights(problem.analysis_points, observations.places)
    stacks = list(problem.stacks(reached))
    assert sorted(np.concatenate([rows for rows, _ in stacks])) == list(range(len(problem)))
    assert (reached == weights.any(axis=0)).all()
    shared = [(weights[rows], stack) for rows, stack in stacks if isinstance(stack, SharedStack)]
    for w, stack in shared:
        assert stack.n_obs.min() >= stack.members
        wanted = np.arange(len(w)) * 7 % len(z)
        for found, expected in [
            (stack.gram, w[:, None] * z.T @ z),
            (stack.noise_gram(), w[:, None] ** 2 * z.T @ z),
            (stack.projected_innovations, w * observations.innovations @ z),
            (stack.n_obs, (w > 0).sum(axis=1)),
            (stack.weight_sum, w.sum(axis=1)),
            (stack.pairs().obs, w.nonzero()[1]),
            (stack.pairs().weights, w[w > 0]),
            (stack.rows_of(wanted)[0], np.sqrt(w[range(len(w)), wanted, None]) * z[wanted]),
        ]:
            np.testing.assert_allclose(found, expected, 1e-10, 1e-11)
    return sum(len(stack) for _, stack in shared)


@pytest.mark.parametrize("name", LOCALIZATIONS)
@pytest.mark.parametrize("peers", Peers)
def test_shared_sums_are_exact(always_pays, is_compiled, peers, name):
    rng = np.random.default_rng(0)
    rows = network(rng)
    centres = np.concatenate([grid(rng), grid(rng, follows_terrain=True)])
    centres[centres[:, 2] == LEVELS[3], 2] = np.nan
    problem = problem_of(rows, centres, LOCALIZATIONS[name])
    rules = Rules(*rng.integers(-1, 2, (4, len(rows)))) if name == "by type" else None
    stretch = rng.choice([1, 1, 1.4], len(rows))
    places = replace(problem.observations.places, stretch=stretch, rules=rules)
    problem = replace(
        problem,
        observations=replace(problem.observations, places=places),
        is_compiled=is_compiled,
        sharing=Sharing(peers, 11, is_compiled),
    )
    assert assert_sums_are_plain(problem) > 50


@pytest.mark.parametrize("members", [2, 8, 17])
def test_sums_are_exact_when_made_in_parts(always_pays, is_compiled, members, monkeypatch):
    monkeypatch.setattr("etmtool.local.shared._SUMS_AT_ONCE", 1)
    monkeypatch.setattr(sharing, "_MOST_BATCH", 16)
    if is_compiled:
        monkeypatch.setattr("etmtool.compiled.grouped._MOST_COPIED_VALUES", 37 * members)
    rng = np.random.default_rng(1)
    problem = problem_of(network(rng), grid(rng), members=members)
    way = Sharing(Peers.ANY, members, is_compiled)
    assert assert_sums_are_plain(replace(problem, is_compiled=is_compiled, sharing=way)) > 50


def sited(rng, sites, pressures):
    places = rng.uniform(-6, 6, (sites, 2)).repeat(len(pressures) // sites, axis=0)
    return np.column_stack([places, pressures])


def test_the_network_and_the_grid_decide_what_is_shared():
    rng = np.random.default_rng(3)
    axes = np.arange(-2, 2, 0.4), np.arange(-2, 2, 0.4), np.geomspace(1e4, 1e5, 40)
    flat = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    hilly = flat * np.column_stack([np.ones((100, 2)), rng.uniform(0.8, 1, 100)]).repeat(40, 0)
    sondes = sited(rng, 800, np.tile(LEVELS, 800))
    channels = sited(rng, 100, rng.uniform(1e4, 1e5, 6000))
    aircraft = sited(rng, 1000, rng.uniform(1e4, 1e5, 1000).repeat(6))

    def peers(rows, centres, localization=PRODUCT, **changes):
        problem = replace(problem_of(rows, centres, localization, 60), **changes).sharing_sums()
        return problem.sharing and problem.sharing.peers

    assert peers(sondes, hilly) is Peers.COLUMN
    assert peers(channels, flat) is Peers.LEVEL
    assert peers(aircraft, hilly) is Peers.ANY
    assert peers(aircraft, flat, LOCALIZATIONS["radial"]) is Peers.ANY
    assert peers(channels, hilly) is None
    short = replace(PRODUCT, horizontal=Taper("gc-support", 250, "km"))
    assert peers(channels, flat, short) is Peers.LEVEL
    assert peers(channels, flat * [4, 4, 1], short) is None  # too few share each sum
    assert peers(channels, flat, thinning=Thinning(5000, "nearest")) is None
    assert peers(channels, flat, replace(PRODUCT, nearest_obs=5000)) is None
    assert peers(channels[::100], flat) is None
    plain = problem_of(channels, flat, members=60).observations
    correlated = replace(plain, correlation=np.broadcast_to(0.1, (6000, 6000)))
    assert peers(channels, flat, observations=correlated) is None


@pytest.mark.parametrize("peers", [Peers.COLUMN, Peers.LEVEL])
def test_tiles_keep_peers_together(peers):
    rng = np.random.default_rng(4)
    centres = places_of(grid(rng))
    common = Sharing(peers, 11, False).factors(PRODUCT)[0]
    tiles = [rows for rows, _ in split(PRODUCT, centres, centres, Limits(20, 10**6, 10**6), common)]
    keys = common.analysis_keys(centres)
    counts = [np.unique(keys[:, rows], axis=1).shape[1] for rows in tiles]
    assert len(tiles) > 4
    assert sum(counts) == np.unique(keys, axis=1).shape[1]


def dump_of(follows_terrain):
    rng = np.random.default_rng(5)
    rows, centres = network(rng), grid(rng, follows_terrain)
    dump = {
        "Yb": rng.normal(size=(len(rows), 9)),
        "Xb": rng.normal(size=(len(centres), 9)),
        "y": rng.normal(size=len(rows)),
        "R": rng.uniform(0.3, 4, len(rows)),
        "obs_type": rng.choice(["wind", "heat"], len(rows)),
        "inflation": rng.uniform(1, 1.5, len(centres)),
    }
    for column, name in enumerate(("lat", "lon", "pressure")):
        dump |= {f"obs_{name}": rows[:, column], f"state_{name}": centres[:, column]}
    return dump


def numbers_of(dump, options):
    reports = [
        etmtool.dfs(dump, at="state", tables=["shares"], **options),
        etmtool.dfs({k: v for k, v in dump.items() if k != "inflation"}, at="obs", **options),
        etmtool.dpp_report(dump, **options),
        etmtool.transform(dump, save_matrices=True, **options),
    ]
    tables = [table for report in reports for table in (report.arrays, *report.tables.values())]
    return {
        (number, key): np.array(values)
        for number, table in enumerate(tables)
        for key, values in table.items()
        if values.dtype.kind in "fib" and "error" not in key and "cond" not in key
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peers", "follows_terrain", "options"),
    [
        (Peers.LEVEL, False, {}),
        (Peers.COLUMN, True, {}),
        (Peers.COLUMN, True, {"localize": ["gc-support:900km", "wind=gaussian:200km"]}),
        (Peers.ANY, True, {"combine": "radial"}),
        (Peers.LEVEL, False, {"max_obs": 20}),
    ],
)
def test_reports_do_not_depend_on_sharing_or_workers(
    always_pays, engine, is_compiled, monkeypatch, peers, follows_terrain, options
):
    engine("compiled" if is_compiled else "numpy")
    dump, options = dump_of(follows_terrain), TAPERS | options | {"workers": 1}
    monkeypatch.setattr(problems, "best_sharing", lambda *_: None)
    plain = numbers_of(dump, options)
    monkeypatch.setattr(problems, "best_sharing", lambda *given: Sharing(peers, *given[-2:]))
    made, make = [], SharedStack.__init__
    monkeypatch.setattr(SharedStack, "__init__", lambda *given: made.append(make(*given)))
    shared = numbers_of(dump, options)
    assert bool(made) != ("max_obs" in options)
    for key, values in plain.items():
        np.testing.assert_allclose(shared[key], values, 1e-9, 1e-9, err_msg=str(key))


@pytest.mark.slow
def test_workers_change_no_bit_of_shared_sums(engine, is_compiled, monkeypatch):
    engine("compiled" if is_compiled else "numpy")
    rng = np.random.default_rng(6)
    rows = sited(rng, 100, rng.uniform(1e4, 1e5, 6000))
    centres = np.meshgrid(np.arange(-4, 4, 0.5), np.arange(-4, 4, 0.5), LEVELS)
    dump = {"Yb": rng.normal(size=(6000, 20)), "R": rng.uniform(5, 9, 6000)}
    for column, name in enumerate(("lat", "lon", "pressure")):
        dump |= {f"obs_{name}": rows[:, column], f"state_{name}": centres[column].ravel()}

    def dfs(workers):
        return etmtool.dfs(dump, at="state", workers=workers, **TAPERS).tables["analyses"]["dfs"]

    alone = dfs(1)
    assert (dfs(3) == alone).all()
    monkeypatch.setattr("etmtool.local.engine._MOST_COPIED_VALUES", 0)  # as a large tile does
    assert (dfs(1) == alone).all()
    monkeypatch.setattr(problems, "best_sharing", lambda *_: None)
    assert 0 < np.abs(dfs(1) - alone).max() < 1e-11  # by rounding, so the sums were shared
