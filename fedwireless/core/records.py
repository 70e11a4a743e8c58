"""Named tuples that have gained fields since their release."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self


class Extended:
    """Lets a released named tuple gain fields. Put it before the named tuple among a class's bases.

    The ``later_fields`` are attributes, and are not part of the tuple. So users' code that unpacks the record, or
    builds it by position, keeps working with the released fields.
    """

    later_fields: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _make(cls, values: Iterable[Any]) -> Self:
        return cls(*values)

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self._fields, *self.later_fields)}  # type: ignore[attr-defined]

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    __replace__ = _replace

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"
