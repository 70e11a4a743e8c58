"""Finds the optional methods of a plug-in that came after release 0.3.0, such as a policy's ``on_outcome``.

An older plug-in may use such a name for something else. So a method counts only if it takes the hook's arguments.
"""

import inspect
from collections.abc import Callable
from typing import Any

from fedwireless.core.components import is_built_in


def hook(part: Any, base: type, name: str, in_place_of: str | None = None) -> Callable[..., Any] | None:
    """The method ``name`` of ``part``, if it overrides that of ``base`` and takes the same arguments; or else None.

    Args:
        in_place_of: An older method that the hook replaces. The hook does not count if the user has written that too.
    """
    method, default = getattr(part, name, None), getattr(base, name)
    if not inspect.isroutine(method) or getattr(method, "__func__", None) is default:
        return None
    if in_place_of and not is_built_in(getattr(type(part), in_place_of)):
        return None
    arguments = range(default.__code__.co_argcount - 1)  # The first is self.
    try:
        inspect.signature(method).bind(*arguments)
    except (TypeError, ValueError):
        return None
    return method
