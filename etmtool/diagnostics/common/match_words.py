"""What a match shows beside its misfit, in the words of every command."""

from collections.abc import Sequence

from etmtool.notices import Kind, Notice
from etmtool.report.wording import in_a_row, percent
from etmtool.study.match.outcome import Box, Match, Part

INTERPOLATED = "a Ya that may be interpolated from a grid cannot refute them"
TIES = "ties under the limit on the observations leave open which ones the filter took"
_MOST_NAMES = 3


def damage(match: Match) -> list[Notice]:
    """Return what is broken in the stored analysis, the most telling first."""
    stored, texts = match.stored, {}
    if match.stale:
        members = _members(match.stale)
        texts["stale"] = f"the filter never updated {members}, which {stored} holds unchanged"
    if match.repeated:
        pairs = [f"member {copy + 1} repeats member {other + 1}" for copy, other in match.repeated]
        texts["repeated"] = f"in {stored}, {_some(pairs)}"
    if part := match.missing:
        texts["missing"] = f"Xa lacks values in {_rows(part)}{where(part)}"
    if part := match.unanalysed:
        texts["unchanged"] = (
            f"the filter did not analyse {_rows(part)} that observations reach{where(part)}: "
            "Xa has them as they were, or only rescaled"
        )
    if match.is_widened:
        texts["wide"] = f"{stored} has {match.spread_ratio:.3g} times the background's spread"
    if (part := match.differing) and not (match.stale or match.repeated):
        texts["part"] = f"{stored} differs in {_rows(part)}{where(part)}, though others are exact"
    return [Notice(Kind.DAMAGED_STATE, text, topic) for topic, text in texts.items()]


def oddities(match: Match) -> list[str]:
    """Return what is odd in the stored analysis, but may be meant."""
    said = []
    if match.odd_groups:
        said.append(f"{match.stored} differs throughout {_some(match.odd_groups)}")
    if match.idle_groups:
        said.append(f"the filter did not update {_some(match.idle_groups)}")
    return [*said, *_contradiction(match)]


def notices(match: Match) -> list[Notice]:
    return [*damage(match), *_contradiction(match)]


def explanations(match: Match) -> list[str]:
    """Return the harmless reasons for which rows were set aside."""
    said = []
    if part := match.clipped:
        said.append(f"{match.stored} is clipped at a bound in {_rows(part)}, which are set aside")
    if match.has_ties:
        said.append(TIES)
    return said


def where(part: Part) -> str:
    """Return a part's place in brackets, after a space; empty if nothing sets it apart."""
    words = [_some(names) for names in (part.variables, part.layers) if names]
    if part.regions:
        words.append("; ".join(map(_box, part.regions)))
    if part.members:
        words.append(_members(part.members))
    return f" ({'; '.join(words)})" if words else ""


def _contradiction(match: Match) -> list[Notice]:
    if match.contradiction is None:
        return []
    text = f"Ya contradicts Xa: the settings that give Xa miss Ya by {match.contradiction:.2g}"
    return [Notice(Kind.DAMAGED_STATE, text, "Ya")]


def _rows(part: Part) -> str:
    return "all the rows" if part.share == 1 else f"about {percent(part.share)} of the rows"


def _some(names: Sequence[str]) -> str:
    more = [f"{len(names) - _MOST_NAMES} more"] if len(names) > _MOST_NAMES else []
    return in_a_row([*names[:_MOST_NAMES], *more])


def _members(members: Sequence[int]) -> str:
    return _some([f"member {member + 1}" for member in members])


def _box(box: Box) -> str:
    spans = []
    for name, ends in box.items():
        span = " to ".join(dict.fromkeys(_coordinate(name, end) for end in ends))
        spans.append(span if name in ("lat", "lon") else f"{name} {span}")
    return ", ".join(spans)


def _coordinate(name: str, value: float) -> str:
    if name == "lat":
        return f"{abs(value):.3g}{'S' if value < 0 else 'N'}"
    if name == "lon":
        value = 180 - (180 - value) % 360
        return f"{round(abs(value), 1):g}{'W' if value < 0 else 'E'}"
    return f"{value:.4g}"
