"""Calls a Dataset's class, or a function, for its training and its test part."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fedwireless.core.errors import ConfigError, DataError, UnusedOption
from fedwireless.core.options import unknown

TEST_KEYS = {"test_root": "root", "test_split": "split"}
"""Each replaces an argument for the test part."""


@dataclass(frozen=True)
class Constructor:
    build: Callable[..., Any]
    arguments: dict[str, Any]

    def check(self, other_keys: list[str]) -> None:
        """Refuse arguments that do not fit, without calling anything."""
        parameters, takes_any = self._parameters()
        known = [*parameters, *(key for key, replaced in TEST_KEYS.items() if replaced in parameters), *other_keys]
        for key in self.arguments:
            if key not in known and not takes_any:
                error = unknown("key", f"data.{key}", [f"data.{name}" for name in known])
                raise UnusedOption(f"data.{key}", str(error))
        train, *tests = self._calls()
        try:
            inspect.signature(self.build).bind(**train)
        except TypeError as error:
            raise ConfigError(
                f"Cannot build data={self.build.__name__}: {error}. Give it as data.NAME=VALUE."
            ) from None
        if "train" in parameters and self.arguments.get("train", True) is not True:
            raise ConfigError("data.train is set for each part: true for training, and false for testing. Remove it.")
        if tests and all(tests[0][key] == train.get(key) for key in tests[0].keys() & {"train", "root", "split"}):
            raise ConfigError("The test part would be the training part. Change data.test_split or data.test_root.")

    def __call__(self) -> Any:
        """What it builds, or a pair of them."""
        built = [self._built(arguments) for arguments in self._calls()]
        return built[0] if len(built) == 1 else tuple(built)

    def _parameters(self) -> tuple[dict[str, inspect.Parameter], bool]:
        """Its named parameters, with those of the bases that get its ``**kwargs``, and whether it takes any other."""
        parameters: dict[str, inspect.Parameter] = {}
        for part in self.build.__mro__[:-1] if isinstance(self.build, type) else [self.build]:
            if part is not self.build and "__init__" not in vars(part):
                continue
            own = inspect.signature(part).parameters.values()
            for one in own:
                if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
                    parameters.setdefault(one.name, one)
            if not any(one.kind is one.VAR_KEYWORD for one in own):
                return parameters, False
        return parameters, True

    def _calls(self) -> list[dict[str, Any]]:
        parameters, _ = self._parameters()
        train = {key: value for key, value in self.arguments.items() if key in parameters or key not in TEST_KEYS}
        test = {TEST_KEYS[key]: self.arguments[key] for key in self.arguments.keys() - train.keys()}
        if "download" in parameters:
            train.setdefault("download", False)
        if "train" in parameters:
            train["train"], test["train"] = True, False
        elif "split" in parameters:
            default = parameters["split"].default
            split = train.get("split", default)
            if isinstance(split, str) or split is inspect.Parameter.empty:
                train.setdefault("split", default if isinstance(default, str) and "train" in default else "train")
                test.setdefault("split", "test")
        test = {key: value for key, value in test.items() if value is not None}
        return [train, train | test] if test else [train]

    def _built(self, arguments: dict[str, Any]) -> Any:
        objects = {key: _instantiated(key, value) for key, value in arguments.items()}
        try:
            return self.build(**objects)
        except Exception as error:  # torchvision reports missing files with several kinds.
            shown = ", ".join(f"{key}={arguments[key]!r}" for key in ("root", "split", "train") if key in arguments)
            hint = " Only data.download=true fetches files." if arguments.get("download") is False else ""
            if "split" in str(error) and "train" not in arguments:
                hint = " Name the parts in data.split and data.test_split; a null test_split holds one out."
            raise DataError(
                f"{self.build.__name__}({shown}) failed: {type(error).__name__}: {str(error).rstrip('.')}.{hint}"
            ) from error


def _instantiated(key: str, value: Any) -> Any:
    """An argument, with each dict that has a ``_target_`` called. A transform may also be an import path."""
    if isinstance(value, list):
        return [_instantiated(key, item) for item in value]
    is_path = isinstance(value, str) and "." in value and key.endswith(("transform", "transforms"))
    if not is_path and not (isinstance(value, dict) and "_target_" in value):
        return value
    spec: dict[str, Any] = {"_target_": value} if isinstance(value, str) else value
    arguments = {name: _instantiated(name, item) for name, item in spec.items() if name != "_target_"}
    try:
        found = pkgutil.resolve_name(spec["_target_"])
        return found if is_path and not isinstance(found, type) else found(**arguments)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise ConfigError(f"Cannot build {spec['_target_']} for the data's {key}: {error}.") from error
