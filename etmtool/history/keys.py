"""What a cycle is known by."""

Time = str | float | None  # a date as 2024-03-01T06:00:00, a model's time, or unknown
Key = str | float


def key_of(time: Time, digest: str) -> Key:
    """Return what a cycle is known by. Two records with one key are of the same cycle."""
    return digest if time is None else time
