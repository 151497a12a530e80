"""Records, and the dumps of a cycling filter."""

import json

import numpy as np

from etmtool.history.file import HistoryFile
from etmtool.history.record import ChangeRecord, Record, TypeRecord

_OF_A_TYPE = TypeRecord(
    count=40, prior_spread=0.5, total_spread=1.5, omb_mean=-0.1, consistency=1.1
)
FULL = Record(
    time="2024-03-01T06:00:00",
    calendar="360_day",
    digest="0a1b",
    dump="cycle\n\u2028é\udcff.h5",
    members=20,
    settings={"localize": "gaussian:500km", "r_factor": ["T=2"], "inflation": 1.1},
    found={"inflation": 1.1},
    settings_fit=True,
    filter_match="exact",
    filter_misfit=1e-15,
    distance_identity=0.6,
    dpp_ratio=12.0,
    dfs=3.0,
    dfs_lower=2.0,
    dfs_upper=4.0,
    cond_transform=2.5,
    dfs_total=30.0,
    largest_share=0.08,
    largest_member=7,
    types={"T": _OF_A_TYPE, 'a "}}': _OF_A_TYPE},
    faults={"input": "Q has vanished."},
    changes=(ChangeRecord(what="count", type="Q", usual=30.0, value=0.0, finding="It is gone."),),
)


def record_in(path, *records):
    history = HistoryFile(path)
    for record in records:
        history.add(record)
    history.save()
    return path


def stored(path, key="time"):
    """One value of each line of a file, which must all be whole."""
    return [json.loads(line)[key] for line in path.read_bytes().splitlines()]


def cycle(number, types=("SONDE", "SHIP")):
    """A healthy dump, one day after the last, with 40 observations of each type."""
    rng, obs = np.random.default_rng(number), 40 * len(types)
    return {
        "Yb": 0.5 * rng.normal(size=(obs, 12)),
        "R": np.full(obs, 4.0),
        "y": np.sqrt(4.25) * rng.normal(size=obs),
        "obs_type": np.repeat(types, 40).astype("S"),
        "obs_time": np.full(obs, 86400.0 * number),
    }
