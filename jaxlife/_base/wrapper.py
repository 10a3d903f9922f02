"""A public object wraps a plain record, and the record is what the package passes around."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Wrapper(Generic[T]):
    _wrapped: T

    def _unwrap(self) -> T:
        return self._wrapped


def unwrap(public: Wrapper[T]) -> T:
    return public._unwrap()  # noqa: SLF001
