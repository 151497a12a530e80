"""A filter's settings as they are given back to the user."""

from dataclasses import dataclass, replace
from typing import Any

from etmtool.scheme.scheme import Scheme


@dataclass(frozen=True)
class KnownScheme:
    scheme: Scheme
    named: tuple[str, ...]  # the settings that are written even at their defaults

    def options_with(self, name: str, value: Any) -> str:
        """Return the options that describe the scheme with this one setting changed."""
        return replace(self.scheme, **{name: value}).as_options(*self.named, name)
