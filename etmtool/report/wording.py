"""Numbers and lists as they are written in a sentence."""

from collections.abc import Sequence
from math import floor, isfinite, log10

_MOST_DIGITS = 6


def number(value: float) -> str:
    """Return a number in three digits, as a sentence would have it.

    >>> [number(x) for x in (8.123, 314.2, 12345.6, 2.5e-7, float("inf"))]
    ['8.12', '314', '12,346', '2.5e-07', 'infinite']
    """
    if not isfinite(value):
        return "infinite" if value > 0 else "undefined"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:.3g}"


def with_error(value: float, stderr: float) -> str:
    """Return a number with its standard error, if that is known, to the digits that it allows.

    >>> [with_error(*pair) for pair in [(1.3, 0.0612), (12.34, 0.17), (4321, 99), (2.5, 0)]]
    ['1.30 +- 0.06', '12.34 +- 0.17', '4,320 +- 100', '2.5 +- 0']
    >>> with_error(12.34, float("nan"))
    '12.3'
    """
    if not isfinite(stderr):
        return number(value)
    # An error keeps two digits if it starts with 1 or 2, and otherwise one.
    decimals = -floor(log10(stderr / 3)) if stderr > 0 else _MOST_DIGITS + 1
    if abs(decimals) > _MOST_DIGITS or not abs(value) < stderr * 10**_MOST_DIGITS:
        return f"{number(value)} +- {stderr:.1g}"
    return " +- ".join(f"{round(x, decimals) + 0.0:,.{max(decimals, 0)}f}" for x in (value, stderr))


def percent(share: float) -> str:
    """Format a fraction as a percentage, which reads 0% or 100% only if the fraction is 0 or 1.

    >>> [percent(x) for x in (0, 0.0004, 0.0122, 0.5, 0.9996, 1)]
    ['0%', '0.04%', '1.2%', '50%', 'over 99%', '100%']
    """
    if not isfinite(share):
        return "an undefined share"
    if 0.995 <= share < 1 - 1e-9:
        return "over 99%"
    return f"{100 * share:.2g}%" if abs(share) < 0.0995 else f"{100 * share:,.0f}%"


def counted_noun(count: float, noun: str) -> str:
    """Return a count with its noun, in the singular or the plural.

    >>> counted_noun(1, "member"), counted_noun(4096, "analysis")
    ('1 member', '4,096 analyses')
    """
    plural = noun.removesuffix("is") + "es" if noun.endswith("is") else noun + "s"
    return f"{count:,.0f} {noun if count == 1 else plural}"


def in_a_row(phrases: Sequence[str]) -> str:
    """Join phrases with commas and a last "and".

    >>> in_a_row(["a"]), in_a_row(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def sentence(message: str) -> str:
    """Capitalize a warning or an error message, and end it with a full stop.

    A first word that is not all letters, such as a dataset's name, keeps its case.

    >>> sentence("the dump is empty"), sentence("obs_lat is missing")
    ('The dump is empty.', 'obs_lat is missing.')
    """
    is_word = message.partition(" ")[0].isalpha()
    return f"{message[0].upper() if is_word else message[0]}{message[1:].rstrip('.')}."
