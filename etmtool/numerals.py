"""Numbers in text. Python's own `float` and `int` also take 1_0, and the digits of any script."""


def to_float(text: str | bytes) -> float:
    _check(text)
    return float(text)


def to_int(text: str | bytes) -> int:
    _check(text)
    return int(text)


def _check(text: str | bytes) -> None:
    if isinstance(text, bytes):  # of which Python takes only ASCII
        is_plain = ord("_") not in text
    else:
        is_plain = "_" not in text and text.strip().isascii()
    if not is_plain:
        raise ValueError(f"{text!r} is not a number")
