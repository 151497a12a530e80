"""Caches that take no lock, and that keep no object alive."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, Generic, TypeVar, cast
from weakref import WeakKeyDictionary, WeakMethod

T = TypeVar("T", covariant=True)
F = TypeVar("F", bound=Callable[..., Any])


class cached(Generic[T]):
    """A cached property with no lock. On Python 3.11, functools' one lock serves all instances."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def recent_results(method: F, most: int) -> F:
    """Return a bound method that remembers its last `most` results.

    Unlike `lru_cache` alone it does not keep its object alive, whose large arrays would otherwise
    wait for the garbage collector.
    """
    reference: Any = WeakMethod(method)
    return cast(F, lru_cache(most)(lambda *arguments: reference()(*arguments)))


def once_for_each(function: F) -> F:
    """Return a function of one object that remembers its result for as long as the object lives."""
    results = WeakKeyDictionary[Any, Any]()

    @wraps(function)
    def remembering(argument: Any) -> Any:
        if argument not in results:
            results[argument] = function(argument)
        return results[argument]

    return cast(F, remembering)
