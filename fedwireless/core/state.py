"""The form of state in a checkpoint: JSON and arrays."""

import collections
import functools
import importlib
import sys
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from fedwireless.core.errors import PluginError, StorageError
from fedwireless.core.moved import has_moved
from fedwireless.core.stateful import Stateful, changing_attributes, check_stored_names

Arrays = dict[str, np.ndarray]

_SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MAPPINGS = {kind.__name__: kind for kind in (dict, collections.OrderedDict, collections.Counter)}


def snapshot(value: Any) -> tuple[Any, Arrays]:
    """``value`` as JSON, and the arrays that the JSON names. ``aliased`` lists those that share memory."""
    arrays: Arrays = {}
    tree = _encode(value, arrays, "", ())
    owners = {name: id(array if array.base is None else array.base) for name, array in arrays.items()}
    counts = collections.Counter(owners.values())
    return tree, arrays | {"aliased": np.array([name for name in owners if counts[owners[name]] > 1], str)}


def _encode(value: Any, arrays: Arrays, name: str, parents: tuple[int, ...]) -> Any:
    """``name`` says where ``value`` is, for errors. ``parents`` holds the objects that it is inside of."""
    kind = type(value)

    def store(array: Any) -> str:
        arrays[key := f"array_{len(arrays)}"] = np.asarray(array)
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
        return {
            kind.__name__ if kind in _MAPPINGS.values() else "dict": [list(map(inner, pair)) for pair in value.items()]
        }
    if kind in _SEQUENCES.values():
        return {kind.__name__: [inner(item) for item in value]}
    if isinstance(value, collections.deque):
        return {"deque": inner((list(value), value.maxlen))}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, PurePath):
        return {"path": str(value)}
    if isinstance(value, tuple) and hasattr(value, "_make"):
        later = tuple(getattr(value, name) for name in getattr(value, "later_fields", ()))
        return {"record": [kind.__module__, kind.__qualname__, inner((*value, *later))]}
    if hasattr(value, "__dict__") and kind.__new__ is object.__new__ and not hasattr(kind, "__slots__"):
        fields = {key: inner(item, f"{name}.{key}") for key, item in changing_attributes(value).items()}
        return {"instance": [kind.__module__, kind.__qualname__, fields]}
    raise PluginError(
        f"{name} is a {kind.__name__}, which a checkpoint cannot hold. Keep state in numbers, arrays, "
        "lists and dicts, or override state_dict and load_state_dict."
    )


def restore(tree: Any, arrays: Arrays, fresh: Any = None) -> Any:
    """The inverse of :func:`snapshot`. Objects are restored into ``fresh``, their newly started twin."""
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind in ("array", "scalar", "tensor", "generator"):
        return _restore_numbers(kind, content, arrays, fresh)
    if kind in ("parent", "object") and fresh is None:
        raise PluginError(
            "Cannot resume: a plug-in made an object after start() that only it can build. Make it in start()."
        )
    if kind == "object":
        twins = fresh.state_dict()
        if isinstance(fresh, Stateful):
            check_stored_names(fresh, content, twins)
        fresh.load_state_dict({key: restore(item, arrays, twins.get(key)) for key, item in content.items()})
        return fresh
    if kind in ("instance", "record"):
        module, name, fields = content
        cls: Any = type(fresh)
        if cls.__qualname__ != name:
            cls = _class_named(module, name)
        if kind == "record":
            return _record(cls, restore(fields, arrays, fresh))
        fresh = fresh if type(fresh) is cls else object.__new__(cls)
        vars(fresh).update({key: restore(item, arrays, vars(fresh).get(key)) for key, item in fields.items()})
        return fresh
    if kind in _MAPPINGS:
        twins = dict(fresh) if isinstance(fresh, dict) else {}
        result: Any = fresh if isinstance(fresh, collections.defaultdict) else _MAPPINGS[kind]()
        result.clear()
        for stored_key, item in content:
            key = restore(stored_key, arrays)
            result[key] = restore(item, arrays, twins.get(key))
        return result
    if kind in _SEQUENCES:
        twins = fresh if isinstance(fresh, list | tuple) and len(fresh) == len(content) else [None] * len(content)
        return _SEQUENCES[kind](restore(item, arrays, twin) for item, twin in zip(content, twins, strict=True))
    if kind == "deque":
        return collections.deque(*restore(content, arrays))
    return range(*content) if kind == "range" else Path(content) if kind == "path" else fresh


def _class_named(module: str, name: str) -> Any:
    """Only a module that is ours or loaded already is looked in: a file must not choose what gets imported."""
    try:
        home = importlib.import_module(module) if has_moved(module) else sys.modules[module]
        return functools.reduce(getattr, name.split("."), home)
    except (KeyError, AttributeError):
        raise StorageError(
            f"Cannot resume: the checkpoint holds a {module}.{name}, and no such class is loaded. Import it at the "
            "top of the plug-in's module."
        ) from None


def _record(cls: Any, values: tuple[Any, ...]) -> Any:
    """A named tuple. Fields that it has gained since ``values`` were stored take their defaults."""
    gained = cls._fields[len(values) :]
    if len(values) > len(cls._fields) + len(getattr(cls, "later_fields", ())) or not set(gained) <= set(
        cls._field_defaults
    ):
        raise StorageError(
            f"Cannot resume: the checkpoint holds a {cls.__name__} of {len(values)} fields, and it now has "
            f"{len(cls._fields)}. Resume with the code that wrote the checkpoint, or start a new run."
        )
    return cls._make([*values, *(cls._field_defaults[field] for field in gained)])


def _restore_numbers(kind: str, content: Any, arrays: Arrays, fresh: Any) -> Any:
    """What others point to is filled in place: a generator, an array with views, a tensor in an optimiser."""
    if kind == "generator":
        state = restore(content, arrays)
        if not isinstance(fresh, np.random.Generator):
            fresh = np.random.Generator(getattr(np.random, state["bit_generator"])())
        fresh.bit_generator.state = state
        return fresh
    if kind == "tensor":
        import torch

        tensor = torch.from_numpy(arrays[content[0]]).to(getattr(fresh, "device", "cpu"))
        if not getattr(fresh, "requires_grad", False):
            return tensor.requires_grad_(content[1])
        fresh.data = tensor
        return fresh
    array = arrays[content]
    fits = isinstance(fresh, np.ndarray) and (fresh.shape, fresh.dtype) == (array.shape, array.dtype)
    if fits and content in arrays["aliased"] and fresh.flags.writeable:
        fresh[...] = array
        return fresh
    return array[()] if kind == "scalar" else array
