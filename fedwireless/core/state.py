"""How state gets into a checkpoint and back, without pickle.

:func:`snapshot` turns an object into a JSON tree and a table of arrays. Numbers, text and None stand in the tree as
they are. Anything else is a node ``{kind: content}``, such as ``{"array": "array_3"}`` or ``{"list": [...]}``.

A resume does not build objects from the tree. It builds a new trial from the config, and :func:`restore` then walks
the tree and the new objects together, and fills in the saved values. :class:`Stateful` says which values those are.
"""

import collections
import functools
import importlib
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fedwireless.core.errors import PluginError, StorageError
from fedwireless.core.moved import has_moved
from fedwireless.core.options import options_of

Arrays = dict[str, np.ndarray]
Class = TypeVar("Class", bound=type["Stateful"])

_SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MAPPINGS = {kind.__name__: kind for kind in (dict, collections.OrderedDict, collections.Counter)}


class Fixed:
    """Marks an object that checkpoints skip. A resumed run builds it again, so it must hold nothing that lasts."""


class _SavedNames(NamedTuple):
    """What :func:`saves` has declared for a class and its bases."""

    attributes: dict[str, str]  # The attribute that belongs to each stored name.
    added: frozenset[str]
    unsaved: frozenset[str]


class Stateful:
    """An object whose attributes are saved in checkpoints. Every plug-in is one.

    Numbers, text, arrays, tensors, NumPy generators, and containers and plain objects that hold them are saved
    without further code. Options and functions are left as they are. For anything else, override both methods.
    """

    _state_names = _SavedNames({}, frozenset(), frozenset())

    def state_dict(self) -> dict[str, Any]:
        """Everything that changes from round to round, by name."""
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
        for stored, value in state.items():
            vars(self)[attributes.get(stored, stored)] = value


def saves(
    *names: str, renamed: Mapping[str, str] | None = None, added: Collection[str] = (), unsaved: Collection[str] = ()
) -> Callable[[Class], Class]:
    """Declare all the state that a class has beyond that of its bases, so that old checkpoints can be checked.

    With no names, it says that the class has no further state. Any attribute that is not named is then an error. A
    plug-in can leave it out, and all its attributes are saved. A released stored name never changes.

    Args:
        names: Attributes that are stored under their own names.
        renamed: For a stored name, the attribute that it now belongs to.
        added: Attributes that older checkpoints lack. Those resume with the value of a new trial.
        unsaved: Attributes that a resumed run has no need of.
    """

    def declare(cls: Class) -> Class:
        inherited = cls._state_names
        attributes = inherited.attributes | {name: name for name in (*names, *added)} | dict(renamed or {})
        cls._state_names = _SavedNames(attributes, inherited.added.union(added), inherited.unsaved.union(unsaved))
        return cls

    return declare


def names_its_state(cls: type) -> bool:
    """Whether ``cls`` itself has :func:`saves`. A user's subclass has not, so its further attributes are saved too."""
    return "_state_names" in vars(cls)


def changing_attributes(owner: Any) -> dict[str, Any]:
    """The attributes of ``owner``, except its options, functions, classes and :class:`Fixed` objects."""
    options = options_of(type(owner))
    changing = {}
    for name, value in vars(owner).items():
        is_code = isinstance(value, type | functools.partial | np.ufunc) or inspect.isroutine(value)
        if not (name in options or is_code or isinstance(value, Fixed)):
            changing[name] = value
    return changing


def snapshot(value: Any) -> tuple[Any, Arrays]:
    """Turn ``value`` into a JSON tree, and the arrays that the tree names.

    One more array, ``aliased``, lists the names of those that share memory, such as an array and a view of it.
    """
    arrays: Arrays = {}
    tree = _encode(value, arrays, "", ())
    memory_of = {name: id(array if array.base is None else array.base) for name, array in arrays.items()}
    users = collections.Counter(memory_of.values())
    aliased = [name for name in arrays if users[memory_of[name]] > 1]
    return tree, arrays | {"aliased": np.array(aliased, str)}


def _encode(value: Any, arrays: Arrays, name: str, parents: tuple[int, ...]) -> Any:
    """The tree of ``value``. Its arrays are added to ``arrays``.

    Args:
        name: Where ``value`` is, for errors.
        parents: The ids of the objects that it is inside of. A reference back to one of them is not followed.
    """
    kind = type(value)

    def store(array: Any) -> str:
        key = f"array_{len(arrays)}"
        arrays[key] = np.asarray(array)
        return key

    def inner(item: Any, where: str = name) -> Any:
        return _encode(item, arrays, where, (*parents, id(value)))

    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return {"array" if isinstance(value, np.ndarray) else "scalar": store(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in parents:
        return {"parent": None}
    if isinstance(value, np.random.Generator):
        return {"generator": inner(value.bit_generator.state)}
    if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
        return {"tensor": [store(value.detach().cpu()), value.requires_grad and value.is_leaf]}
    if hasattr(value, "state_dict"):
        return {"object": {key: inner(item, f"{kind.__name__}.{key}") for key, item in value.state_dict().items()}}
    if isinstance(value, dict):
        label = kind.__name__ if kind in _MAPPINGS.values() else "dict"
        return {label: [[inner(key), inner(item)] for key, item in value.items()]}
    if kind in _SEQUENCES.values():
        return {kind.__name__: [inner(item) for item in value]}
    if isinstance(value, collections.deque):
        return {"deque": inner((list(value), value.maxlen))}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, PurePath):
        return {"path": str(value)}
    if isinstance(value, tuple) and hasattr(value, "_make"):  # It is a named tuple.
        later = tuple(getattr(value, field) for field in getattr(value, "later_fields", ()))
        return {"record": [kind.__module__, kind.__qualname__, inner((*value, *later))]}
    if hasattr(value, "__dict__") and kind.__new__ is object.__new__ and not hasattr(kind, "__slots__"):
        fields = {key: inner(item, f"{name}.{key}") for key, item in changing_attributes(value).items()}
        return {"instance": [kind.__module__, kind.__qualname__, fields]}
    raise PluginError(
        f"{name} is a {kind.__name__}, which a checkpoint cannot hold. Keep state in numbers, arrays, "
        "lists and dicts, or override state_dict and load_state_dict."
    )


def restore(tree: Any, arrays: Arrays, fresh: Any = None) -> Any:
    """Turn a tree of :func:`snapshot` back into its value.

    Args:
        fresh: What stands in the same place of a newly started trial. Objects and generators are restored into it,
            so that everything which refers to them stays connected.
    """
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind in ("parent", "object") and fresh is None:
        raise PluginError(
            "Cannot resume: a plug-in made an object after start() that only it can build. Make it in start()."
        )
    if kind in ("array", "scalar", "tensor", "generator"):
        return _restore_numbers(kind, content, arrays, fresh)
    if kind == "object":
        return _restore_object(content, arrays, fresh)
    if kind in ("instance", "record"):
        return _restore_instance(kind, content, arrays, fresh)
    if kind in _MAPPINGS:
        return _restore_mapping(kind, content, arrays, fresh)
    if kind in _SEQUENCES:
        is_alike = isinstance(fresh, list | tuple) and len(fresh) == len(content)
        fresh_items = fresh if is_alike else [None] * len(content)
        return _SEQUENCES[kind](restore(item, arrays, new) for item, new in zip(content, fresh_items, strict=True))
    if kind == "deque":
        return collections.deque(*restore(content, arrays))
    if kind == "range":
        return range(*content)
    if kind == "path":
        return Path(content)
    return fresh  # A reference to a parent is already right in the new trial.


def _restore_object(content: dict[str, Any], arrays: Arrays, fresh: Any) -> Any:
    """Restore an object that has ``state_dict`` and ``load_state_dict``."""
    fresh_state = fresh.state_dict()
    if isinstance(fresh, Stateful):
        _check_stored_names(fresh, content, fresh_state)
    fresh.load_state_dict({key: restore(item, arrays, fresh_state.get(key)) for key, item in content.items()})
    return fresh


def _check_stored_names(owner: Stateful, stored: Collection[str], started: Collection[str]) -> None:
    """Refuse ``stored`` names that do not fit ``owner``, whose state has the names ``started`` in a new trial."""
    names = owner._state_names
    missing = [name for name in started if name in names.attributes and name not in {*stored, *names.added}]
    unknown = [name for name in stored if name not in names.attributes and names_its_state(type(owner))]
    if missing or unknown:
        fault = f"lacks '{missing[0]}'" if missing else f"has an unknown '{unknown[0]}'"
        raise StorageError(
            f"Cannot resume: the saved state of {type(owner).__name__} {fault}. Resume with the version of "
            "fedwireless that wrote the checkpoint, or start a new run."
        )


def _restore_instance(kind: str, content: Any, arrays: Arrays, fresh: Any) -> Any:
    """Restore a named tuple, or a plain object by its attributes."""
    module, name, fields = content
    cls: Any = type(fresh)
    if cls.__qualname__ != name:
        cls = _class_named(module, name)
    if kind == "record":
        return _named_tuple(cls, restore(fields, arrays, fresh))
    instance = fresh if type(fresh) is cls else object.__new__(cls)
    vars(instance).update({key: restore(item, arrays, vars(instance).get(key)) for key, item in fields.items()})
    return instance


def _restore_mapping(kind: str, content: Any, arrays: Arrays, fresh: Any) -> Any:
    fresh_items = dict(fresh) if isinstance(fresh, dict) else {}
    # A defaultdict is filled in place, since its factory is a function, which no checkpoint holds.
    mapping: Any = fresh if isinstance(fresh, collections.defaultdict) else _MAPPINGS[kind]()
    mapping.clear()
    for stored_key, item in content:
        key = restore(stored_key, arrays)
        mapping[key] = restore(item, arrays, fresh_items.get(key))
    return mapping


def _class_named(module: str, name: str) -> Any:
    """Find a class in a module that is ours or is loaded already. A file must not choose what gets imported."""
    try:
        home = importlib.import_module(module) if has_moved(module) else sys.modules[module]
        return functools.reduce(getattr, name.split("."), home)
    except (KeyError, AttributeError):
        raise StorageError(
            f"Cannot resume: the checkpoint holds a {module}.{name}, and no such class is loaded. Import it at the "
            "top of the plug-in's module."
        ) from None


def _named_tuple(cls: Any, values: tuple[Any, ...]) -> Any:
    """Build a named tuple of class ``cls``. Fields that it has gained since ``values`` were stored take defaults."""
    gained = cls._fields[len(values) :]
    has_too_many = len(values) > len(cls._fields) + len(getattr(cls, "later_fields", ()))
    if has_too_many or not set(gained) <= set(cls._field_defaults):
        raise StorageError(
            f"Cannot resume: the checkpoint holds a {cls.__name__} of {len(values)} fields, and it now has "
            f"{len(cls._fields)}. Resume with the code that wrote the checkpoint, or start a new run."
        )
    return cls._make([*values, *(cls._field_defaults[field] for field in gained)])


def _restore_numbers(kind: str, content: Any, arrays: Arrays, fresh: Any) -> Any:
    """Restore a generator, a tensor or an array. One that others refer to, as an optimiser does, is filled in place."""
    if kind == "generator":
        state = restore(content, arrays)
        if not isinstance(fresh, np.random.Generator):
            fresh = np.random.Generator(getattr(np.random, state["bit_generator"])())
        fresh.bit_generator.state = state
        return fresh
    if kind == "tensor":
        import torch

        key, requires_grad = content
        tensor = torch.from_numpy(arrays[key]).to(getattr(fresh, "device", "cpu"))
        if not getattr(fresh, "requires_grad", False):
            return tensor.requires_grad_(requires_grad)
        fresh.data = tensor
        return fresh
    array = arrays[content]
    fits = isinstance(fresh, np.ndarray) and (fresh.shape, fresh.dtype) == (array.shape, array.dtype)
    if fits and content in arrays["aliased"] and fresh.flags.writeable:
        fresh[...] = array
        return fresh
    return array[()] if kind == "scalar" else array
