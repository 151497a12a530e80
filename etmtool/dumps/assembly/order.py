"""The order in which a serial filter takes the observations of several files."""

from collections.abc import Sequence

import numpy as np

from etmtool.arrays import Array, Ints
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import joined
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.screening.quality import fails_qc
from etmtool.errors import about

_MOST_COMPARED = 32  # of the numbers that several files have


def in_one_order(files: Sequence[Contents]) -> Sequence[Contents]:
    """Give every file an `obs_order` within the whole, unless that is the order of the rows.

    The files take their turns as given, or in their system's own order. Those whose `obs_order`
    runs across them then share out their turns by it.
    """
    sequence = sorted(range(len(files)), key=lambda i: files[i].turn)
    stated = {i: file.vector("obs_order") for i, file in enumerate(files) if file.has("obs_order")}
    if sequence == sorted(sequence) and not stated:
        return files
    turns, start = {}, 0
    for i in sequence:
        turns[i] = start + _ranks(stated.get(i, np.zeros(files[i].rows)))
        start += files[i].rows
    linked = [i for i in stated if files[i].system != "DART"]  # its links end with each file
    if len(linked) > 1 and not _collide([files[i] for i in linked]):
        theirs = np.sort(np.concatenate([turns[i] for i in linked]))
        shared = theirs[_ranks(np.concatenate([stated[i] for i in linked]))]
        ends = np.cumsum([files[i].rows for i in linked])
        turns.update(zip(linked, np.split(shared, ends[:-1]), strict=True))
    return [f.with_fields({"obs_order": Field("obs_order", turns[i])}) for i, f in enumerate(files)]


def _ranks(values: Array) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"))


def _collide(files: Sequence[Contents]) -> bool:
    """Whether two files give one number to different observations, as each counting from 0 does.

    A rejected observation has no turn, and one in the halo of two ranks has the same members.
    """
    orders = []
    for file in files:
        with about(file.source):
            orders.append(np.where(fails_qc(file), np.nan, file.vector("obs_order")))
    distinct = np.concatenate([np.unique(order[np.isfinite(order)]) for order in orders])
    numbers, counts = np.unique(distinct, return_counts=True)
    order, background = np.concatenate(orders), joined([file.ensembles["Yb"] for file in files])
    for number in numbers[counts > 1][:_MOST_COMPARED]:
        rows = np.flatnonzero(order == number)[: 2 * len(files)]
        members = np.nan_to_num(background.keeping(rows).values(np.s_[:]))
        if (members != members[0]).any():
            return True
    return False
