"""The dataclass for things that hold arrays."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def bundle(cls: type[T]) -> type[T]:
    """Make a dataclass that mypy holds frozen, and that equals only itself, as arrays have no `==`.

    It takes a quarter of a frozen dataclass' time to define, which every command waits for.
    """
    return dataclass(eq=False, repr=False)(cls)
