"""Fast paths: a component declares one with :func:`fast_path`, and :func:`chosen` alone decides if it is taken."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])


class _Declaration(NamedTuple):
    stands_for: tuple[str, ...]
    when: Callable[[Any], bool]


def fast_path(*stands_for: str, when: Callable[[Any], bool] = lambda component: True) -> Callable[[Method], Method]:
    """Declare that one call of a method, for many rounds, gives what as many plain rounds give.

    Args:
        stands_for: The members whose work it does. It lapses for a subclass that overrides one, or the method itself.
        when: Whether it holds for a component that has been started.
    """

    def declare(method: Method) -> Method:
        vars(method)["fast_path"] = _Declaration(stands_for, when)
        return method

    return declare


def declared(member: Any) -> _Declaration | None:
    """What :func:`fast_path` has said of ``member``."""
    declaration = getattr(member, "fast_path", None)
    return declaration if isinstance(declaration, _Declaration) else None


def chosen(component: Any, name: str) -> Callable[..., Any] | None:
    """The method ``name`` of ``component``, if it is a fast path whose declaration holds."""
    method = getattr(component, name, None)
    if not (declaration := declared(method)):
        return None
    declarer = next((cls for cls in type(component).__mro__ if name in vars(cls)), None)
    if declarer is None or overrides(component, declarer, name, *declaration.stands_for):
        return None
    return method if declaration.when(component) else None


def overrides(component: Any, base: type, *names: str) -> bool:
    """Whether ``component`` has replaced any of the members ``names`` of its class ``base``."""
    return any(name in vars(component) or getattr(type(component), name) is not getattr(base, name) for name in names)
