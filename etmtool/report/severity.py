"""How grave a check's verdict is."""

from enum import StrEnum, auto


class Severity(StrEnum):
    OK = auto()
    ADVICE = auto()  # the filter works, and might work better
    FAULT = auto()  # it is broken
    SKIPPED = auto()

    @property
    def needs_attention(self) -> bool:
        return self in (Severity.FAULT, Severity.ADVICE)

    @property
    def status(self) -> str:
        """The coarser word of the column `status`."""
        return "attention" if self.needs_attention else self.value

    @property
    def place(self) -> int:
        """The key that puts faults first, then advice, and leaves the rest in their order."""
        return {Severity.FAULT: 0, Severity.ADVICE: 1}.get(self, 2)
