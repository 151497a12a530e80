"""Records in order of time, one for each cycle."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator

from etmtool.history.keys import Key, Time, key_of
from etmtool.history.record import Record
from etmtool.notices import Notice

# Models' times come before dates, which sort as text in any calendar. The last number orders the
# cycles without a time, each of which follows all that were recorded before it.
_Place = tuple[str, float, int]
_START: _Place = ("", float("-inf"), 0)


class History:
    """A history in memory."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.warnings: list[Notice] = []  # which may grow as records are read
        self._places: dict[Key, _Place] = {}
        self._order: list[_Place] = []
        self._readers: dict[_Place, Callable[[], Record | None]] = {}
        for record in records:
            self.add(record)

    def add(self, record: Record) -> None:
        """Remember a cycle, in the place of any record with the same key."""
        self._enter(record.time, record.digest, lambda: record)

    def before(self, time: Time, digest: str = "") -> Iterator[Record]:
        """Yield the cycles before this one, newest first. Each is read only when it is reached."""
        end = bisect_left(self._order, self._place(time, digest))
        return self._read(reversed(self._order[:end]))

    def __iter__(self) -> Iterator[Record]:
        """Yield every cycle, oldest first."""
        return self._read(self._order[:])

    def _read(self, places: Iterable[_Place]) -> Iterator[Record]:
        return filter(None, (self._readers[place]() for place in places))

    def _enter(self, time: Time, digest: str, read: Callable[[], Record | None]) -> None:
        place = self._place(time, digest)
        if place not in self._readers:
            self._places[key_of(time, digest)] = place
            insort(self._order, place)
        self._readers[place] = read

    def _place(self, time: Time, digest: str) -> _Place:
        if isinstance(time, str):
            return time, 0, 0
        if time is not None:
            return "", time, 0
        date, number, turn = self._order[-1] if self._order else _START
        return self._places.get(digest, (date, number, turn + 1))
