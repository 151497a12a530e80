"""A record as a line of strict JSON."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from histories import FULL

from etmtool.history.lines import Unreadable, line_of, record_of, time_and_digest
from etmtool.history.record import Record, TypeRecord


def test_every_field_is_stored():
    assert all(getattr(FULL, each.name) != getattr(Record(), each.name) for each in fields(Record))
    assert record_of(line_of(FULL)) == FULL


def test_what_is_unknown_or_infinite_is_null():
    types = {"T": TypeRecord(count=np.int64(3), omb_mean=np.float32(0.5))}
    line = line_of(Record(digest="a", dpp_ratio=np.inf, members=np.int32(4), types=types))
    content = json.loads(line, parse_constant=pytest.fail)
    assert (content["schema"], content["dpp_ratio"], content["dfs"]) == (1, None, None)
    assert content["types"]["T"]["omb_mean"] == 0.5
    assert np.isnan(record_of(line).dpp_ratio)


def test_unknown_keys_are_ignored():
    content = json.loads(line_of(FULL)) | {"later": [1]}
    content["types"]["T"]["later"] = {}
    assert record_of(json.dumps(content).encode()) == FULL


@pytest.mark.parametrize("time", [None, 0.0, -2.5, 1e-9, 1e22, "2024-02-30T06:00:00.5"])
def test_the_start_of_a_line_tells_its_cycle(time):
    assert time_and_digest(line_of(replace(FULL, time=time))) == (time, FULL.digest)


@pytest.mark.parametrize(
    "wrong",
    [
        {"dfs": "3"},
        {"dfs": 10**400},
        {"members": True},
        {"types": {"T": 3}},
        {"types": {"T": {"count": -1}}},
        {"faults": ["input"]},
        {"schema": 0},
        {"time": "31.01.2024"},
        {"time": None, "digest": ""},
    ],
    ids=lambda wrong: str(wrong)[:30],
)
def test_a_value_of_the_wrong_kind_makes_a_line_unreadable(wrong):
    with pytest.raises(Unreadable):
        record_of(json.dumps(json.loads(line_of(FULL)) | wrong).encode())
