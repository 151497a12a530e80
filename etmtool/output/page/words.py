"""Keep a page's keys, options and names whole at the end of a line."""

import re

from markupsafe import Markup, escape

from etmtool.output.text import printable

_LONGEST_NAME = 32  # as DART allows for a type
_OPTION_OR_VALUE = re.compile(r"--|[^-]*-[^:]*:.")  # such as --max-obs, or gc-support:2000km


def unbroken(text: str) -> Markup:
    """Escape a text, and keep a browser from breaking its options and their values at a hyphen.

    >>> print(unbroken("give <a> --max-obs"))
    give &lt;a&gt; <span class="whole-word">--max-obs</span>
    """
    whole = Markup('<span class="whole-word">{}</span>')
    words = printable(text).split(" ")
    return Markup(" ").join(
        whole.format(word) if _OPTION_OR_VALUE.match(word) else escape(word) for word in words
    )


def has_long_word(text: str) -> bool:
    """Say if a cell has a word, such as a path, that must be broken for its table to fit."""
    return any(len(word) > _LONGEST_NAME for word in text.split())
