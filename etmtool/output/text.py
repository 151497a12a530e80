"""Keep text from users' files from being taken for anything but text."""


def printable(text: str) -> str:
    r"""Replace control and other invisible characters by their escapes.

    >>> print(printable("\x1b[31mtempérature\n"))
    \x1b[31mtempérature\n
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would take for a formula.

    >>> spreadsheet_safe("=1+1"), spreadsheet_safe("T-2m")
    ("'=1+1", 'T-2m')
    """
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
