"""What a checkpoint holds: the attributes of stateful objects, as JSON and arrays."""

import collections
import sys
from typing import Any

import numpy as np

from fedwireless.errors import PluginError
from fedwireless.options import options_of


class Fixed:
    """Marks an object that never changes in a trial. A resumed run builds it again, so it is not saved."""


class Stateful:
    """An object whose attributes are saved in checkpoints.

    Numbers, text, arrays, tensors, NumPy generators, and lists, tuples, sets, deques and dicts of them
    are saved without further code. For anything else, override both methods.
    """

    def state_dict(self) -> dict[str, Any]:
        """Everything that changes from round to round."""
        options = options_of(type(self))
        return {
            name: value
            for name, value in vars(self).items()
            if not (name in options or isinstance(value, Fixed) or _is_function(value))
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Take back what :meth:`state_dict` gave. It is called after ``start``."""
        vars(self).update(state)


def _is_function(value: Any) -> bool:
    return callable(value) and not hasattr(value, "state_dict")


_SEQUENCES = {"list": list, "tuple": tuple, "set": set}


def encode(value: Any, arrays: dict[str, np.ndarray], name: str = "") -> Any:
    """``value`` as JSON. Its arrays go into ``arrays``; ``name`` says where it is, for errors."""

    def store(array: Any) -> str:
        arrays[key := f"array_{len(arrays)}"] = np.asarray(array)
        return key

    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return {"array" if isinstance(value, np.ndarray) else "scalar": store(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": encode(value.bit_generator.state, arrays, name)}
    if hasattr(value, "state_dict"):
        owner = type(value).__name__
        return {"object": {key: encode(item, arrays, f"{owner}.{key}") for key, item in value.state_dict().items()}}
    if isinstance(value, dict):
        return {"dict": [encode(pair, arrays, name) for pair in value.items()]}
    if isinstance(value, collections.deque):
        return {"deque": encode((list(value), value.maxlen), arrays, name)}
    if type(value) in _SEQUENCES.values():
        return {type(value).__name__: [encode(item, arrays, name) for item in value]}
    if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
        return {"tensor": store(value.detach().cpu())}
    raise PluginError(
        f"{name} is a {type(value).__name__}, which a checkpoint cannot hold. Keep state in numbers, arrays, "
        "lists and dicts, or override state_dict and load_state_dict."
    )


def decode(tree: Any, arrays: dict[str, np.ndarray], fresh: Any = None) -> Any:
    """The inverse of :func:`encode`. Objects are restored into ``fresh``, their newly started twin."""
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind == "array":
        return arrays[content]
    if kind == "scalar":
        return arrays[content][()]
    if kind == "tensor":
        import torch

        return torch.from_numpy(arrays[content]).to(getattr(fresh, "device", "cpu"))
    if kind == "generator":
        state = decode(content, arrays)
        if not isinstance(fresh, np.random.Generator):
            fresh = np.random.Generator(getattr(np.random, state["bit_generator"])())
        fresh.bit_generator.state = state
        return fresh
    if kind == "object":
        twins = fresh.state_dict()
        fresh.load_state_dict({key: decode(item, arrays, twins.get(key)) for key, item in content.items()})
        return fresh
    if kind == "deque":
        return collections.deque(*decode(content, arrays))
    if kind == "dict":
        pairs = dict(decode(pair, arrays) for pair in content)
        if not isinstance(fresh, collections.Counter | collections.defaultdict):
            return pairs
        fresh.clear()
        dict.update(fresh, pairs)
        return fresh
    twins = fresh if isinstance(fresh, list | tuple) and len(fresh) == len(content) else [None] * len(content)
    return _SEQUENCES[kind](decode(item, arrays, twin) for item, twin in zip(content, twins, strict=True))
