"""The rule that says what has changed, on records."""

from dataclasses import replace

import numpy as np
import pytest
from cycling import mean_counts

from etmtool.diagnostics.checkup.recording import enter
from etmtool.diagnostics.checkup.timeline import timeline_of
from etmtool.diagnostics.checkup.usual import usual_for
from etmtool.history.history import History
from etmtool.history.record import Record, TypeRecord

STEADY = TypeRecord(count=400, prior_spread=3, total_spread=5, omb_mean=1, consistency=1.1)
DAY = 86400.0


def steady(day, of_type=None, **figures):
    usual = {"members": 20, "largest_share": 0.08, "largest_member": 7, "dfs_total": 50}
    usual |= {"filter_misfit": 1e-9, "settings": {"rtps": 0.5}, "settings_fit": True}
    usual["types"] = {"T": replace(STEADY, **of_type or {})}
    return Record(time=day * DAY, **usual | figures)


def changes(records):
    history = History()
    return [[(c.what, c.type) for c in enter(record, history).changes] for record in records]


def drawn(cycles, step, types, seed=0):
    """Healthy records of Gaussian innovations, whose spread varies with the hour and by chance."""
    rng = np.random.default_rng(seed)
    for hours in range(0, cycles * step, step):
        found = {}
        for name, mean in mean_counts(hours % 24, types).items():
            if count := rng.poisson(mean * rng.uniform(0.9, 1.1)):
                spread = 2 + 0.4 * np.sin(hours * np.pi / 12)
                spread *= np.exp(rng.normal() * (0.05 + 0.3 / np.sqrt(count)))
                total = np.hypot(spread, 3)
                d = rng.normal(0.5, total, count)
                found[name] = TypeRecord(
                    count=count,
                    prior_spread=spread,
                    total_spread=total,
                    omb_mean=d.mean(),
                    consistency=np.sqrt((d**2).mean()) / total,
                )
        yield Record(time=hours * 3600.0, types=found)


@pytest.mark.parametrize(
    ("step", "types"), [(6, 4), (1, 4), pytest.param(6, 50, marks=pytest.mark.slow)]
)
def test_few_healthy_cycles_have_a_change(step, types):
    assert sum(map(bool, changes(drawn(500, step, types)))) <= 10


@pytest.mark.parametrize(
    ("figure", "within", "beyond"),
    [
        ("count", 270, 260),
        ("count", 590, 610),
        ("prior_spread", 2.05, 1.95),
        ("prior_spread", 4.4, 4.6),
        ("omb_mean", -1.4, -1.6),
        ("omb_mean", 3.4, 3.6),
        ("consistency", 1.6, 1.7),
    ],
)
def test_a_type_s_limits(figure, within, beyond):
    earlier = [steady(day) for day in range(5)]
    assert changes([*earlier, steady(5, {figure: within})])[-1] == []
    assert changes([*earlier, steady(5, {figure: beyond})])[-1] == [(figure, "T")]
    assert changes([*earlier[1:], steady(5, {figure: beyond})])[-1] == []


@pytest.mark.parametrize(
    ("figure", "within", "beyond", "what"),
    [
        ("largest_share", 0.05, 0.13, "largest_share"),
        ("dfs_total", 34, 33, "dfs_total"),
        ("filter_misfit", 0.009, 0.011, "filter_misfit"),
        ("members", None, 19, "members"),
        ("settings", {"rtps": 0.5, "rtpp": 0.0}, {}, "rtps"),
    ],
)
def test_a_cycle_s_limits(figure, within, beyond, what):
    earlier = [steady(day) for day in range(5)]
    assert changes([*earlier, steady(5, **{figure: within})])[-1] == []
    assert changes([*earlier, steady(5, **{figure: beyond})])[-1] == [(what, None)]


def test_a_misfit_must_grow_threefold():
    earlier = [steady(day, filter_misfit=0.02) for day in range(5)]
    assert not changes([*earlier, steady(5, filter_misfit=0.059)])[-1]
    assert changes([*earlier, steady(5, filter_misfit=0.061)])[-1]


def test_scatter_and_few_observations_widen_the_range():
    scattered = [steady(day, {"prior_spread": 3 * 1.2 ** (-1) ** day}) for day in range(6)]
    assert not changes([*scattered, steady(6, {"prior_spread": 1.5})])[-1]
    few = [steady(day, {"count": 12}) for day in range(5)]
    assert not changes([*few, steady(5, {"count": 12, "omb_mean": 8, "consistency": 2.5})])[-1]
    assert not changes([*few, steady(5, {"count": 9, "prior_spread": 0.1})])[-1]


@pytest.mark.parametrize(("count", "found"), [(9, []), (10, [("count", "T")])])
def test_only_a_type_of_ten_can_vanish(count, found):
    earlier = [steady(day, {"count": count}) for day in range(5)]
    assert changes([*earlier, steady(5, types={})])[-1] == found


def test_soundings_are_missed_only_at_their_hours():
    cycles = [steady(n / 4, types={} if n % 2 else {"T": STEADY}) for n in range(24)]
    assert changes([*cycles, steady(6, types={})]) == [[]] * 24 + [[("count", "T")]]


def test_a_daily_gap_is_a_fault_only_on_the_first_day():
    cycles = [steady(n / 24 + 1e-3, types={} if n % 24 == 9 else {"T": STEADY}) for n in range(200)]
    assert np.flatnonzero(list(map(bool, changes(cycles)))).tolist() == [9]


def test_a_setting_that_adapts_or_was_not_found_has_not_changed():
    assert not any(changes(steady(n, settings={"inflation": 1 + n / 50}) for n in range(9)))
    unknown = steady(5, settings={}, settings_fit=None)
    assert not any(changes([*map(steady, range(5)), unknown]))


@pytest.mark.parametrize("step", [1, 1 / 4, 1 / 24])
def test_a_change_that_lasts_ten_cycles_is_the_new_usual(step):
    spreads = [3] * 130 + [1] * 40 + [3]
    days = [round(n * step * 24) / 24 + 1e-3 for n in range(len(spreads))]
    found = changes(steady(d, {"prior_spread": s}) for d, s in zip(days, spreads, strict=True))
    assert np.flatnonzero(list(map(bool, found))).tolist() == [*range(130, 140), 170]


def test_a_change_of_one_hour_alone_becomes_usual_too():
    counts = [100 if 40 <= n < 84 and n % 4 == 0 else 400 for n in range(85)]
    found = changes(steady(n / 4, {"count": count}) for n, count in enumerate(counts))
    assert np.flatnonzero(list(map(bool, found))).tolist() == [*range(40, 80, 4), 84]


def test_a_cycle_with_a_fault_is_not_usual():
    faulty = steady(0, dfs_total=5, faults={"filter": "It is broken."})
    cycles = [faulty, *map(steady, range(1, 6)), steady(6, dfs_total=25)]
    assert changes(cycles)[-1] == [("dfs_total", None)]


def test_a_long_history_is_not_read_further_than_a_short_one():
    earlier = (steady(-n / 4) for n in range(1, 5000))
    assert len(usual_for(steady(0), earlier).cycles) == 14
    assert next(earlier).time == -57 / 4 * DAY


def test_the_timeline_has_the_ranges_that_judged():
    history = History()
    for record in [*map(steady, range(5)), steady(5, {"prior_spread": 1})]:
        enter(record, history)
    timeline = timeline_of(history, 5 * DAY)
    spread = timeline.types["T"]["spread"]
    assert spread.values.tolist() == [3] * 5 + [1]
    np.testing.assert_allclose(spread.usual.T, [[np.nan] * 2] * 5 + [[2, 4.5]])
    assert [(f.cycle, f.key, f.type) for f in timeline.faults] == [(5, "spread", "T")]
    assert timeline.current == 5


def test_a_cycle_without_a_time_does_not_cost_the_others_theirs():
    history = History([steady(0), steady(1), replace(steady(2), time=None, digest="a")])
    assert timeline_of(history).times.tolist() == [0, DAY]
