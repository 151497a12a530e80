"""DART's obs_seq.final, in text or binary, and the input.nml that names it."""

import re
from dataclasses import replace
from functools import partial
from mmap import ACCESS_READ, mmap

import numpy as np

from etmtool.arrays import Floats, spans
from etmtool.dumps.containers.opening import Container
from etmtool.dumps.contents import Contents, Cycles
from etmtool.dumps.datasets.ensembles import Ensemble, stand_ins
from etmtool.dumps.datasets.fields import GOOD, Field
from etmtool.dumps.datasets.members import numbered_members
from etmtool.dumps.formats import Format
from etmtool.dumps.formats.dart.binary import byte_order, read_binary
from etmtool.dumps.formats.dart.locations import at_surface, position_fields
from etmtool.dumps.formats.dart.run import configuration
from etmtool.dumps.formats.dart.sequence import Header, Sequence
from etmtool.dumps.formats.dart.settings import KEYS
from etmtool.dumps.formats.dart.text import read_text
from etmtool.dumps.moments import Moments
from etmtool.dumps.options import ReadOptions
from etmtool.dumps.screening.quality import clauses_on
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_STAGES = ("prior", "posterior")
_ASSIMILATED = (0, 2)  # 2: its posterior failed
_QC = "DART quality control"
_FLAGS = {
    0: "assimilated",
    1: "evaluated only",
    2: "assimilated, but the posterior's forward operator failed",
    3: "evaluated only, and the posterior's forward operator failed",
    4: "the prior's forward operator failed",
    5: "the namelist lists the type neither to assimilate nor to evaluate",
    6: "rejected for its incoming QC",
    7: "rejected as an outlier",
    8: "the vertical conversion failed",
}
_STORING_ALL = "set num_output_obs_members to the ensemble's size in &filter_nml"


def _is_obs_seq(container: Container) -> bool:
    return container.tree is None and b"obs_sequence" in container.start[:256].replace(b"\0", b"")


def _read(container: Container, options: ReadOptions) -> Contents:
    order, path = byte_order(container.start), container.path
    prefers_moments = container.moments is Moments.PREFERRED
    check = partial(
        _check_copies, path=path, takes_moments=container.moments is not Moments.REFUSED
    )
    whole = read_binary(path, order, check) if order else read_text(path, check)
    sequence, warnings = whole.linked()
    names, fields = _names(sequence.header), dict[str, Field]()

    def column(name: str) -> Floats:
        return sequence.values[:, names.index(name)]

    prior, posterior = (_ensemble(sequence, stage) for stage in _STAGES)
    is_partial = (
        prior is not None
        and "prior ensemble mean" in names
        and _is_partial(prior, column("prior ensemble mean"))
    )
    by_moments = not prior or (prefers_moments and is_partial and _has_moments(names, "prior"))
    if by_moments:
        prior, posterior = (_stand_ins(sequence, stage) for stage in _STAGES)
    assert prior is not None
    ensembles = {"Yb": prior, "Ya": posterior} if posterior else {"Yb": prior}
    if is_partial and not by_moments:
        warnings.append(
            Notice(
                Kind.NOT_MODELLED,
                f"the ensemble's mean is not that of the {prior.members} stored members, so the "
                f"filter had more, and these figures are of a smaller ensemble; {_STORING_ALL}",
            )
        )
    fields["R"] = Field("error variance", sequence.variances)
    if observed := next((name for name in names if "observation" in name), None):
        fields["y"] = Field(observed, column(observed))
    if _QC.lower() in names:
        fields["obs_qc"] = Field(_QC, column(_QC.lower()), {GOOD: _ASSIMILATED})
    fields["obs_type"] = Field("kind", sequence.type_names())
    fields["obs_id"] = Field("OBS", sequence.keys)
    if sequence.turns is not None:
        fields["obs_order"] = Field("links", sequence.turns)
    positions, is_toy = position_fields(sequence, warnings)
    fields |= positions
    units = "seconds" if is_toy else "seconds since 1601-01-01"
    fields["obs_time"] = Field("time", sequence.seconds, {"units": units})
    contents = Contents(container.name.text, "DART obs_seq", ensembles, fields, warnings=warnings)
    contents = replace(
        contents, at_surface=at_surface(sequence), flag_meanings=clauses_on(_QC, _FLAGS)
    )
    cycles = Cycles.EACH_TIME if is_toy else Cycles.UNKNOWN
    return replace(contents, has_only_moments=by_moments, cycles=cycles, system="DART")


def _names(header: Header) -> list[str]:
    return [re.sub(r"\s+", " ", name.lower()) for name in header.names]


def _check_copies(header: Header, *, path: str, takes_moments: bool) -> None:
    """Raise InputError unless the header of a DART obs_seq file lists prior ensemble members.

    With `takes_moments`, the prior mean and spread will do. `path` is read to improve the message.
    """
    names = _names(header)
    if not any(name.startswith("prior ensemble") for name in names):
        raise InputError(
            "this obs_seq file stores no ensemble members: like obs_seq.out, it is a filter's "
            f"input{_on_external(path)}. Use the obs_seq.final that filter writes, and "
            f"{_STORING_ALL}"
        )
    has_members = any(re.fullmatch(r"prior ensemble member \d+", name) for name in names)
    if not (has_members or (takes_moments and _has_moments(names, "prior"))):
        message = (
            f"this obs_seq file stores no ensemble members{_on_external(path)}; {_STORING_ALL}"
        )
        if _has_moments(names, "prior"):
            raise InputError(f"{message}. Only etmtool innovations works without them")
        raise InputError(message)


def _on_external(path: str) -> str:
    """Return a remark that DART's external_FO blocks are not read, or "" if the file has none.

    The remark is for an error message. Such blocks hold precomputed forward-operator values, and
    can be detected only in a text file.
    """
    with open(path, "rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
        return " (its external_FO blocks are not read)" if content.find(b"external_FO") >= 0 else ""


def _has_moments(names: list[str], stage: str) -> bool:
    return f"{stage} ensemble mean" in names and f"{stage} ensemble spread" in names


def _stand_ins(sequence: Sequence, stage: str) -> Ensemble | None:
    """Return two made-up members with the stored mean and spread, or None if either is absent.

    `stage` says whether those are the prior's or the posterior's.
    """
    names = _names(sequence.header)
    if not _has_moments(names, stage):
        return None
    mean, spread = (
        sequence.values[:, names.index(f"{stage} ensemble {name}")] for name in ("mean", "spread")
    )
    return stand_ins(f"{stage} ensemble mean", mean, spread)


def _ensemble(sequence: Sequence, stage: str) -> Ensemble | None:
    names, prefix = _names(sequence.header), f"{stage} ensemble member "
    if not (members := numbered_members(names, prefix)):
        return None
    columns, values = list(map(names.index, members.values())), sequence.values
    shape = len(values), len(columns)
    ensemble = Ensemble(f"{prefix}*", shape, lambda rows: values[rows].take(columns, axis=1))
    return replace(
        ensemble, is_single=sequence.is_single, numbers=tuple(members), is_in_memory=True
    )


def _is_partial(prior: Ensemble, means: Floats) -> bool:
    """Return True if the file seems to store only some of the ensemble's members.

    That is so if, at most observations, the mean of `prior` differs from the stored `means`.
    """
    votes = 0
    for rows in spans(*prior.shape):
        values = prior.values(rows)
        with np.errstate(over="ignore", invalid="ignore"):
            allowed = 1e-3 * values.std(axis=1) + 1e-5 * np.abs(means[rows])
            gaps = np.abs(values.mean(axis=1) - means[rows])
        votes += int((gaps > allowed).sum() - (gaps < allowed).sum())
    return votes > 0


FORMAT = Format(_is_obs_seq, _read, configuration=configuration, keys=KEYS)
