"""Lets a part, such as a policy or a channel, declare that it can serve many rounds in one call."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from fedwireless.core.components import overrides

Method = TypeVar("Method", bound=Callable[..., Any])


class _Declaration(NamedTuple):
    stands_for: tuple[str, ...]
    when: Callable[[Any], bool]


def fast_path(*stands_for: str, when: Callable[[Any], bool] = lambda component: True) -> Callable[[Method], Method]:
    """Declare that one call of a method, for many rounds, gives what as many single rounds give.

    It may go on a channel's ``draw``, an uplink's ``deliver``, a downlink's ``broadcast`` or a policy's
    ``select_block``. :func:`fedwireless.check` tests the claim, and ``fast=false`` ignores it.

    Args:
        stands_for: The methods whose work it does. The declaration lapses for a subclass that overrides one of them,
            or the method itself.
        when: Takes the started component, and says whether the declaration holds with its options.
    """

    def declare(method: Method) -> Method:
        vars(method)["fast_path"] = _Declaration(stands_for, when)
        return method

    return declare


def declared(member: Any) -> _Declaration | None:
    """The declaration that :func:`fast_path` has put on ``member``, or None."""
    declaration = getattr(member, "fast_path", None)
    return declaration if isinstance(declaration, _Declaration) else None


def usable_fast_path(component: Any, name: str) -> Callable[..., Any] | None:
    """The method ``name`` of ``component``, if it is a fast path whose declaration holds; or else None."""
    method = getattr(component, name, None)
    declaration = declared(method)
    if not declaration:
        return None
    declarer = next((cls for cls in type(component).__mro__ if name in vars(cls)), None)
    if declarer is None or overrides(component, declarer, name, *declaration.stands_for):
        return None
    return method if declaration.when(component) else None
