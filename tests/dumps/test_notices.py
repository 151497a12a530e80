"""Each warning about the data has the kind by which a check judges it."""

import numpy as np
import pytest

import etmtool
from etmtool.notices import Kind

FAULTS = {Kind.NO_OBSERVATIONS, Kind.WILD_MEMBER, Kind.REPEATED_MEMBERS, Kind.OTHER_UNITS}


def dump_with(kind, seed=0):
    rng = np.random.default_rng(seed)
    dump = {"Yb": rng.normal(280, 1, (80, 20)), "y": rng.normal(280, 1, 80), "R": np.full(80, 0.6)}
    if kind is Kind.WILD_MEMBER:
        dump["Yb"][:, 4] += rng.normal(0, 60, 80)
    if kind is Kind.REPEATED_MEMBERS:
        dump["Yb"][:, 4] = dump["Yb"][:, 9]
    if kind is Kind.OTHER_UNITS:
        dump["y"] *= 100
    if kind is Kind.NO_OBSERVATIONS:
        dump["obs_qc"] = np.full(80, 7)
    if kind is Kind.DROPPED:
        dump["R"][3] = -1
    if kind is Kind.MISSING_VALUES:
        dump["Yb"][3, 3] = -999
    if kind is Kind.IGNORED_DATA:
        dump["quality"] = np.zeros(80)
    if kind is Kind.GUESSED:
        dump["obs_pressure"] = np.linspace(200, 900, 80)
    return dump


def kinds_of(source):
    return {notice.kind for notice in etmtool.dfs(source).notices}


@pytest.mark.parametrize("kind", sorted(FAULTS, key=str))
def test_a_fault_has_its_own_kind_and_no_other_faults(kind):
    assert kinds_of(dump_with(kind)) & FAULTS == {kind}


@pytest.mark.parametrize(
    "kind", [Kind.DROPPED, Kind.MISSING_VALUES, Kind.IGNORED_DATA, Kind.GUESSED]
)
def test_a_lesser_doubt_is_no_fault_and_keeps_its_kind_in_a_merge(kind):
    healthy = dump_with(None, seed=1)
    for source in (dump_with(kind), [dump_with(kind), healthy]):
        assert kinds_of(source) - kinds_of(healthy) == {kind}


def test_one_rejected_file_of_a_merge_is_no_fault():
    assert not kinds_of([dump_with(Kind.NO_OBSERVATIONS), dump_with(None, seed=1)]) & FAULTS
