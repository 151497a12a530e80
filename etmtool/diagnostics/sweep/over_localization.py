"""The two scores and DFS against the length of the horizontal taper, or of the vertical one."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Floats, Ints, seeded_sample
from etmtool.diagnostics.sweep.common import Swept, Trials
from etmtool.diagnostics.sweep.scores import SCORE_COLUMNS, SCORE_KEYS, Scores
from etmtool.errors import UsageError
from etmtool.local.engine import Result
from etmtool.local.geometry import RADIANS_PER_UNIT
from etmtool.local.localization import GENERAL, VERTICAL_UNITS
from etmtool.local.tapers import TAPERS, Taper, parse_taper
from etmtool.report.statistics import counted, median, sampled_total, table_of
from etmtool.report.tables import Columns, Scalar
from etmtool.study.analysis_points import At
from etmtool.study.held_out import why_not_held_out
from etmtool.study.study import Study

_MEDIANS = ("n_obs", "dfs", "saturation", "gamma_last")
_FEWEST_FOR_TOTAL = 2000
_ALL_SCORED_UP_TO, _SCORED_OF_MORE = 500, 200  # analyses, for `member_score`
_VERTICAL_FAMILIES = (("lnp",), ("m", "km"), ("Pa", "hPa"))


def measure(study: Study, trials: Trials) -> Swept:
    is_vertical = trials.over == "vertical"
    taper = study.scheme.localize_vertical if is_vertical else study.scheme.localize
    if taper is None and is_vertical and study.modulated:
        raise UsageError("--over vertical cannot vary the taper that is in the modulated members")
    if taper is None:
        option = "--localize-vertical" if is_vertical else "--localize"
        raise UsageError(
            f"--over {trials.over} varies the length of {option} KIND:LENGTH; give one"
        )
    if (unvaried := _with_own_tapers(study, is_vertical)) and unvaried == study.dump.used:
        raise UsageError("every type has a taper of its own, so the general length changes nothing")
    lengths = [_length(text, taper, is_vertical) for text in trials.values] or [
        float(f"{taper.length * 2 ** (step / 2):.3g}") if step else taper.length
        for step in range(-4, 5)
    ]
    own = study.problem.localization
    versions = [
        replace(own, vertical=each) if is_vertical else replace(own, horizontal=each)
        for each in (replace(taper, length=length) for length in lengths)
    ]
    used, is_at_obs = study.dump.used, study.at is At.OBS
    size = trials.sample or max(_FEWEST_FOR_TOTAL, len(study.problem))
    analysis_points = study.numbers if is_at_obs else seeded_sample(used, size, study.seed)
    found = study.filter.under_localizations(
        versions,
        analysis_points,
        is_centred=is_at_obs,
        holds_out=not why_not_held_out(study),
        scored=_scored(study, len(analysis_points)),
    )
    present, *by_members = found.member_scores or [np.nan] * (1 + len(versions))
    each = zip(lengths, found.results, found.self_sensitivities, by_members, strict=True)
    rows = [
        {"value": length, **_dfs(result, shares, used), "member_score": score}
        for length, result, shares, score in each
    ]
    return Swept(
        Result(found.as_given.analyses),
        {"sweep": table_of(rows)},
        settings={"threshold": trials.threshold},
        figures={"member_score": present},
        columns=_columns(study),
        scores=Scores.of(study, *found.held_out) if found.held_out else None,
        taper=taper,
        why_no_member_score=_why_no_member_score(study),
        has_fixed_tapers=bool(unvaried),
    )


def _with_own_tapers(study: Study, is_vertical: bool) -> int:
    """Count the observations whose type has a taper of its own, which is not varied."""
    places = study.problem.observations.places
    if places is None or places.rules is None:
        return 0
    chosen = places.rules.vertical if is_vertical else places.rules.horizontal
    return int(np.count_nonzero(chosen != GENERAL))


def _dfs(result: Result, self_sensitivities: Floats, used: int) -> dict[str, Scalar]:
    """Return the medians of the analyses' figures, and the total DFS of the `used` observations."""
    chosen = counted(result.analyses["n_obs"])
    row: dict[str, Scalar] = {key: median(result.analyses[key][chosen]) for key in _MEDIANS}
    if len(self_sensitivities) == used:
        row["dfs_total"] = float(self_sensitivities.sum())
    else:
        row["dfs_total_estimate"], row["dfs_total_stderr"] = sampled_total(self_sensitivities, used)
    return row


def _columns(study: Study) -> dict[str, Columns]:
    """Return the columns that depend on how many observations a cycle has left."""
    exact, estimated = ("dfs_total",), ("dfs_total_estimate", "dfs_total_stderr")
    total, rare = (estimated, exact) if study.is_sample_asked else (exact, estimated)
    verdict = ("member_length", "recommended_length", "change_length")
    if why_not_held_out(study):
        return {"sweep": Columns((*total, "member_score"), rare), "summary": Columns(verdict)}
    favoured = ("cv_length", "cv_length_low", "cv_length_high", "cv_at_end")
    return {
        "sweep": Columns((*total, "member_score", *SCORE_COLUMNS), rare),
        "summary": Columns((*SCORE_KEYS, *favoured, *verdict)),
        "types": Columns(("type", "cv_n_obs", "cv_length")),
    }


def _why_no_member_score(study: Study) -> str | None:
    if study.dump.correlation is not None:
        return "its formula does not hold for a full R"
    if study.dump.members < 3:
        return "it needs three members"
    return "its formula is the LETKF's" if study.filter.only_variant else None


def _scored(study: Study, count: int) -> Ints:
    """Choose among `count` analyses those of `member_score`."""
    if _why_no_member_score(study) or not study.dump.used:
        return np.arange(0)
    size = count if count <= _ALL_SCORED_UP_TO else _SCORED_OF_MORE
    return seeded_sample(count, size, study.seed)


def _length(text: str, taper: Taper, is_vertical: bool) -> float:
    """Parse a length from --values, and return it in the taper's unit."""
    units = RADIANS_PER_UNIT
    if is_vertical:
        family = next(family for family in _VERTICAL_FAMILIES if taper.unit in family)
        units = {unit: VERTICAL_UNITS[unit] for unit in family}
    kind = taper.kind if taper.kind in TAPERS else "gaussian"  # a soar's cut follows its length
    given = parse_taper(f"{kind}:{text}", ("", *units))
    assert given is not None
    if given.unit and not taper.unit:
        raise UsageError(f"obs_coords have no unit, so --values takes none: {text}")
    if given.unit in ("", taper.unit):
        return given.length
    return given.length * units[given.unit] / units[taper.unit]
