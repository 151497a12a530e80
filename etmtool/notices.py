"""Warnings, each of a kind, so that code never has to read their words."""

from enum import Enum, auto


class Kind(Enum):
    """What a warning is about."""

    # The data.
    NO_OBSERVATIONS = auto()  # none is usable
    WILD_MEMBER = auto()  # one has blown up
    REPEATED_MEMBERS = auto()
    OTHER_UNITS = auto()  # datasets that must share a unit seem not to
    DROPPED = auto()  # faulty observations are left out
    REPEATED_OBSERVATIONS = auto()
    MISSING_VALUES = auto()  # fills, and rows without a position or a level
    SUSPECT_VALUES = auto()  # numbers that can be used, but are hard to believe
    LACKING_DIRECTIONS = auto()  # the members span fewer than they could
    GUESSED = auto()  # the file leaves open what a dataset, an axis or a unit is
    IGNORED_DATA = auto()  # a dataset or an attribute is not used
    TIMES = auto()  # the observations seem to be of several cycles
    FILES_DIFFER = auto()  # those that are merged into one dump

    # The filter.
    NOT_MODELLED = auto()  # it has a setting that the figures leave out
    MISMATCH = auto()  # the settings do not reproduce its analysis
    DAMAGED_STATE = auto()  # rows of its analysis are missing or unchanged
    DIVERGENCE = auto()
    OUTLIERS = auto()  # a few innovations outweigh the others
    CORRELATED_ERRORS = auto()  # held-out observations suggest them
    FAULTY_VARIANT = auto()  # a transform biases the mean, piles the spread, or is not unique

    # The analyses that we make, and the figures of them.
    OPTION = auto()  # it has no effect, or probably not the one that was meant
    LEFT_OUT = auto()  # a figure or a cycle
    APPROXIMATION = auto()
    ROUNDING = auto()
    CYCLES_DIFFER = auto()  # those that are pooled
    REPEATED_CYCLES = auto()  # one is given twice, or two are of one time


OF_THE_DATA = frozenset(
    kind for kind in Kind if kind.value < Kind.NOT_MODELLED.value or kind is Kind.ROUNDING
)


class Notice(str):
    """The text of a warning, with its kind.

    Give a `topic` to a warning that may recur in each cycle with other numbers in it. Its repeats
    then have one `identity`, and are said once.

    >>> first, second = (Notice(Kind.DROPPED, f"{n} are dropped", "qc") for n in (3, 4))
    >>> first.identity == second.identity
    True
    """

    kind: Kind
    topic: str

    def __new__(cls, kind: Kind, text: str, topic: str = "") -> "Notice":
        notice = super().__new__(cls, text)
        notice.kind = kind
        notice.topic = topic
        return notice

    def __getnewargs__(self) -> tuple[Kind, str, str]:  # type: ignore[override]
        return self.kind, str(self), self.topic

    @property
    def identity(self) -> tuple[Kind, str]:
        return self.kind, self.topic or str(self)

    def reworded(self, text: str) -> "Notice":
        """Return the same warning in other words, such as with a file's name in front."""
        return Notice(self.kind, text, self.topic)
