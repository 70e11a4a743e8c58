"""What an object saves in a checkpoint: the state that a built-in names, or all the attributes of a plug-in."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fedwireless.core.errors import PluginError, StorageError
from fedwireless.core.options import options_of

Class = TypeVar("Class", bound=type["Stateful"])


class Fixed:
    """Marks an object that never changes in a trial. A resumed run builds it again, so it is not saved."""


class _Names(NamedTuple):
    attributes: dict[str, str]  # By stored name.
    added: frozenset[str]
    unsaved: frozenset[str]


class Stateful:
    """An object whose attributes are saved in checkpoints.

    Numbers, text, arrays, tensors, NumPy generators, and containers and plain objects that hold them are saved
    without further code. Functions are left as they are. For anything else, override both methods.
    """

    _state_names = _Names({}, frozenset(), frozenset())

    def state_dict(self) -> dict[str, Any]:
        """Everything that changes from round to round."""
        names = self._state_names
        stored_names = {attribute: stored for stored, attribute in names.attributes.items()}
        state = {}
        for attribute, value in changing_attributes(self).items():
            if attribute in names.unsaved:
                continue
            if attribute not in stored_names and names_its_state(type(self)):
                raise PluginError(
                    f"{type(self).__name__}.{attribute} is not part of that class's saved state. Name it in the "
                    "class's @saves, or keep it in a subclass."
                )
            state[stored_names.get(attribute, attribute)] = value
        return state

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Take back what :meth:`state_dict` gave. It is called after ``start``."""
        attributes = self._state_names.attributes
        vars(self).update({attributes.get(stored, stored): value for stored, value in state.items()})


def saves(
    *names: str, renamed: Mapping[str, str] | None = None, added: Collection[str] = (), unsaved: Collection[str] = ()
) -> Callable[[Class], Class]:
    """Name all the state of a built-in class, beyond that of its bases. A released stored name never changes.

    Args:
        names: Stored names, each of the attribute with the same name.
        renamed: The attribute that a stored name now belongs to, where the two differ.
        added: Stored names that older checkpoints lack. Those resume with the value of a new trial.
        unsaved: Attributes that a resumed run has no need of.
    """

    def declare(cls: Class) -> Class:
        inherited = cls._state_names
        attributes = inherited.attributes | {name: name for name in (*names, *added)} | dict(renamed or {})
        cls._state_names = _Names(attributes, inherited.added.union(added), inherited.unsaved.union(unsaved))
        return cls

    return declare


def names_its_state(cls: type) -> bool:
    """Whether ``cls`` itself has :func:`saves`. A user's subclass has not, so its further attributes are saved too."""
    return "_state_names" in vars(cls)


def check_stored_names(owner: Stateful, stored: Collection[str], started: Collection[str]) -> None:
    """Refuse ``stored`` names that do not fit ``owner``, which has the names ``started`` when a trial is new."""
    names = owner._state_names
    missing = [name for name in started if name in names.attributes and name not in {*stored, *names.added}]
    unknown = [name for name in stored if name not in names.attributes and names_its_state(type(owner))]
    if missing or unknown:
        fault = f"lacks '{missing[0]}'" if missing else f"has an unknown '{unknown[0]}'"
        raise StorageError(
            f"Cannot resume: the saved state of {type(owner).__name__} {fault}. Resume with the version of "
            "fedwireless that wrote the checkpoint, or start a new run."
        )


def changing_attributes(owner: Any) -> dict[str, Any]:
    """All attributes but options, functions and fixed objects."""
    options = options_of(type(owner))
    return {
        name: value
        for name, value in vars(owner).items()
        if not (
            name in options
            or isinstance(value, Fixed | type | functools.partial | np.ufunc)
            or inspect.isroutine(value)
        )
    }
