"""What a report remembers of the Python call that made it, so that it can be saved later."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Origin:
    call: str = "Python"  # for a page to quote
    options: Mapping[str, Any] = field(default_factory=dict)  # the keywords that were given
    inputs: frozenset[str] = frozenset()  # the real path of each file that was read
    has_plot_data: bool = True
    # Makes the report again with its plot data, or raises to say why it cannot.
    with_plot_data: Callable[[], Any] | None = None
