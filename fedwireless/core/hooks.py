"""Finds the optional methods of a plug-in that came after release 0.3.0, such as a policy's ``on_outcome``.

An older plug-in may use such a name for something else. So a method counts only if it takes the hook's arguments, and
is not a helper that the plug-in calls itself for another purpose.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

from fedwireless.core.components import is_built_in

# Each of these hooks stands in place of an older method, and does not count if the user has written that too.
_IN_PLACE_OF = {"superpose": "deliver", "encode": "send"}


def hook(part: Any, base: type, name: str) -> Callable[..., Any] | None:
    """The method ``name`` of ``part``, if it overrides that of ``base`` and is meant as that hook; or else None."""
    method = _written_method(part, base, name)
    if method is None or _is_superseded(part, name) or not _takes(method, _arguments(base, name)):
        return None
    return None if _is_helper(part, method, name, _arguments(base, name)) else method


def unused_hook_note(part: Any, base: type, name: str) -> str | None:
    """A sentence on why the simulator does not call the method ``name`` of ``part``, if its author may expect that."""
    method = _written_method(part, base, name)
    if method is None or hook(part, base, name):
        return None
    arguments = _arguments(base, name)
    unused = f"The simulator does not call {type(part).__name__}.{name}"
    wanted = f"{name}({', '.join(['self', *arguments])})"
    if _is_superseded(part, name):
        reason = f"{unused}, as the class also writes {_IN_PLACE_OF[name]}. Remove one of them."
    elif not _takes(method, arguments):
        reason = f"{unused}, which would have to be {wanted}."
    else:
        return f"{unused}, which the class uses as a helper. For the simulator to call it, write it as {wanted}."
    return None if _calls_it_itself(part, name) else reason


def _written_method(part: Any, base: type, name: str) -> Callable[..., Any] | None:
    if isinstance(inspect.getattr_static(part, name, None), property | functools.cached_property):
        return None  # To read it would run the plug-in's code.
    method = getattr(part, name, None)
    if not inspect.isroutine(method) or getattr(method, "__func__", None) is getattr(base, name):
        return None
    return method


def _arguments(base: type, name: str) -> list[str]:
    """The names of the hook's arguments, without self."""
    return list(inspect.signature(getattr(base, name)).parameters)[1:]


def _is_superseded(part: Any, name: str) -> bool:
    return name in _IN_PLACE_OF and not is_built_in(getattr(type(part), _IN_PLACE_OF[name]))


def _takes(method: Callable[..., Any], arguments: list[str]) -> bool:
    try:
        inspect.signature(method).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True


def _is_helper(part: Any, method: Callable[..., Any], name: str, arguments: list[str]) -> bool:
    """Whether the plug-in calls ``method`` itself, and names its first two arguments otherwise than the hook does."""
    pairs = list(zip(inspect.signature(method).parameters, arguments[:2], strict=False))
    return bool(pairs) and all(written != wanted for written, wanted in pairs) and _calls_it_itself(part, name)


def _calls_it_itself(part: Any, name: str) -> bool:
    """Whether any other method that the user has written for ``part`` uses the attribute ``name``."""
    for cls in type(part).__mro__:
        members = {} if is_built_in(cls) else vars(cls)
        for member_name, member in members.items():
            function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
            if member_name != name and inspect.isfunction(function) and name in _names_in(inspect.unwrap(function)):
                return True
    return False


def _names_in(function: Any) -> Iterator[str]:
    """The attributes and global names that a function uses, with those of the functions inside it."""
    waiting: list[CodeType] = [function.__code__] if hasattr(function, "__code__") else []
    while waiting:
        code = waiting.pop()
        yield from code.co_names
        waiting += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
