"""What a command makes of a file that stores a mean and a spread for the ensemble."""

from enum import Enum, auto


class Moments(Enum):
    """Whether an ensemble's stored mean and spread may be read in the place of its members."""

    REFUSED = auto()
    ALLOWED = auto()  # if no member is stored
    PREFERRED = auto()  # also if only some of the filter's members are
