"""Keeps what a run has read from files, so that an edit during the run reaches none of its trials."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from fedwireless.core.options import options_of
from fedwireless.core.state import Fixed

Content = TypeVar("Content")


class Inputs(Fixed):
    """The contents of one run's input files. All its trials and cells share them, and worker processes get a copy."""

    def __init__(self) -> None:
        self._contents: dict[str, Any] = {}

    def once(self, read: Callable[..., Content], *arguments: Any) -> Content:
        """Return ``read(*arguments)``, which is called only the first time. The arguments are plain settings."""
        key = json.dumps([read.__module__, read.__qualname__, arguments], default=str)
        if key not in self._contents:
            self._contents[key] = read(*arguments)
        return self._contents[key]  # type: ignore[no-any-return]


@dataclass(frozen=True)
class _RunOfPart(Fixed):
    """The inputs of the run that a part belongs to, and the number of UEs in all its cells, if that is known."""

    inputs: Inputs
    num_ues: int | None = None


@dataclass(frozen=True)
class _GivenKeys(Fixed):
    """The values that a part's constructor got for its newer keys."""

    values: dict[str, Any]


class ReadsFiles:
    """A base of the built-in parts that read files. Such a part also derives from a dataclass of its reader's keys.

    A released plug-in may derive from such a part, and use any name. So the attributes here have private names. And if
    a plug-in has a member named like one of ``_newer_keys``, such as ``offset_db``, the reader does not use it.
    """

    _newer_keys: ClassVar[tuple[str, ...]] = ()
    __run: _RunOfPart | None = None
    __given: _GivenKeys | None = None

    def __post_init__(self) -> None:
        options = options_of(type(self))
        names = [name for name in self._newer_keys if name in options]
        self.__given = _GivenKeys({name: getattr(self, name) for name in names})
        for name in names:
            if getattr(type(self), name) is not options[name].default:
                delattr(self, name)  # It would hide a method or a constant of the plug-in.

    def _join_run(self, inputs: Inputs, num_ues: int) -> None:
        """Share the ``inputs`` of a run that has ``num_ues`` UEs in all its cells."""
        self.__run = _RunOfPart(inputs, num_ues)

    def _run_of_part(self) -> _RunOfPart:
        """The run that this part has joined. A part that was built alone keeps inputs of its own."""
        if self.__run is None:
            self.__run = _RunOfPart(Inputs())
        return self.__run

    def _keys_of_reader(self, keys_class: type) -> dict[str, Any]:
        """The value of each option of the dataclass ``keys_class``."""
        declared = options_of(type(self))
        given = self.__given.values if self.__given else vars(self)
        keys = {}
        for name, field in options_of(keys_class).items():
            if name not in self._newer_keys:
                keys[name] = getattr(self, name)
            elif declared.get(name) is field:
                keys[name] = given.get(name, field.default)
            else:  # The plug-in has declared an option of this name.
                keys[name] = field.default
        return keys
