"""The dataclass for things that hold arrays."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def bundle(cls: type[T]) -> type[T]:
    """Make a dataclass with `__init__` alone, which mypy holds frozen and which equals only itself.

    Arrays could not serve `==` or a hash anyway. Without those and `repr`, a class takes a quarter
    of the time to define, which every command waits for.
    """
    return dataclass(eq=False, repr=False)(cls)
