"""Builds the training and the test set from a Dataset's class, such as one of torchvision, or from a function."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fedwireless.core.errors import ConfigError, DataError, UnusedOption
from fedwireless.core.options import unknown

TEST_KEYS = {"test_root": "root", "test_split": "split"}
"""The keys that apply to the test set only, and the argument that each of them replaces."""


@dataclass(frozen=True)
class Constructor:
    """A Dataset's class or a function, with the arguments to call it with. Call it to get the data.

    It is called a second time, for the test set, if it has a parameter ``train`` or ``split``, or if the user gave one
    of ``TEST_KEYS``.

    Attributes:
        build: The class or the function.
        arguments: The keys under ``data`` that are meant for it.
    """

    build: Callable[..., Any]
    arguments: dict[str, Any]

    def check(self, other_keys: list[str]) -> None:
        """Refuse arguments that do not fit, without calling anything. ``other_keys`` are the other keys of ``data``."""
        parameters, takes_any = self._parameters()
        test_keys = [key for key, replaced in TEST_KEYS.items() if replaced in parameters]
        known = [*parameters, *test_keys, *other_keys]
        for key in self.arguments:
            if key not in known and not takes_any:
                error = unknown("key", f"data.{key}", [f"data.{name}" for name in known])
                raise UnusedOption(f"data.{key}", str(error))

        train, test = self._train_and_test_arguments()
        try:
            inspect.signature(self.build).bind(**train)
        except TypeError as error:
            raise ConfigError(
                f"Cannot build data={self.build.__name__}: {error}. Give it as data.NAME=VALUE."
            ) from None
        if "train" in parameters and self.arguments.get("train", True) is not True:
            raise ConfigError("data.train is set for each part: true for training, and false for testing. Remove it.")
        if test is not None and all(test[key] == train.get(key) for key in ("train", "root", "split") if key in test):
            raise ConfigError("The test part would be the training part. Change data.test_split or data.test_root.")

    def __call__(self) -> Any:
        """Build and return the pair (training set, test set), or the result of the only call."""
        train, test = self._train_and_test_arguments()
        if test is None:
            return self._build_with(train)
        return self._build_with(train), self._build_with(test)

    def _parameters(self) -> tuple[dict[str, inspect.Parameter], bool]:
        """Return the named parameters of ``build``, and whether it takes any other keyword too.

        A class that has ``**kwargs`` is taken to pass them to its base class, whose parameters then count as well.
        """
        callables: list[Any] = [self.build]
        if isinstance(self.build, type):
            bases = self.build.__mro__[1:-1]  # Without the class itself and object.
            callables += [base for base in bases if "__init__" in vars(base)]

        parameters: dict[str, inspect.Parameter] = {}
        for function in callables:
            has_kwargs = False
            for parameter in inspect.signature(function).parameters.values():
                if parameter.kind is parameter.VAR_KEYWORD:
                    has_kwargs = True
                elif parameter.kind is not parameter.VAR_POSITIONAL:
                    parameters.setdefault(parameter.name, parameter)
            if not has_kwargs:
                return parameters, False
        return parameters, True

    def _train_and_test_arguments(self) -> tuple[dict[str, Any], dict[str, Any] | None]:
        """Return the arguments for the training set, and those for the test set, or None if there is only one call."""
        parameters, _ = self._parameters()
        train = {}
        test_changes = {}
        for key, value in self.arguments.items():
            if key in TEST_KEYS and key not in parameters:
                test_changes[TEST_KEYS[key]] = value
            else:
                train[key] = value

        if "download" in parameters:
            train.setdefault("download", False)
        if "train" in parameters:
            train["train"] = True
            test_changes["train"] = False
        elif "split" in parameters:
            default = parameters["split"].default
            split = train.get("split", default)
            # A split that is no text, such as a fraction, does not name a part of the data.
            if isinstance(split, str) or split is inspect.Parameter.empty:
                is_default_for_training = isinstance(default, str) and "train" in default
                train.setdefault("split", default if is_default_for_training else "train")
                test_changes.setdefault("split", "test")

        # data.test_split=null asks for no second call, so that the test set is held out of the training set.
        test_changes = {key: value for key, value in test_changes.items() if value is not None}
        if not test_changes:
            return train, None
        return train, train | test_changes

    def _build_with(self, arguments: dict[str, Any]) -> Any:
        """Call ``build``, and turn any failure into a DataError that says what to try."""
        objects = {key: _instantiate(key, value) for key, value in arguments.items()}
        try:
            return self.build(**objects)
        except Exception as error:  # torchvision reports missing files with several kinds of exception.
            shown = ", ".join(f"{key}={arguments[key]!r}" for key in ("root", "split", "train") if key in arguments)
            hint = ""
            if "split" in str(error) and "train" not in arguments:
                hint = " Name the parts in data.split and data.test_split; a null test_split holds one out."
            elif arguments.get("download") is False:
                hint = " Only data.download=true fetches files."
            raise DataError(
                f"{self.build.__name__}({shown}) failed: {type(error).__name__}: {str(error).rstrip('.')}.{hint}"
            ) from error


def _instantiate(key: str, value: Any) -> Any:
    """Build the objects that the argument ``key`` describes, and return any other value as it is.

    A dict with a ``_target_`` stands for a call of that import path, with the dict's other keys as arguments. A
    transform may also be a bare import path: of a function, or of a class that is called without arguments.
    """
    if isinstance(value, list):
        return [_instantiate(key, item) for item in value]
    is_bare_path = isinstance(value, str) and "." in value and key.endswith(("transform", "transforms"))
    if is_bare_path:
        path = value
        arguments = {}
    elif isinstance(value, dict) and "_target_" in value:
        path = value["_target_"]
        arguments = {name: _instantiate(name, item) for name, item in value.items() if name != "_target_"}
    else:
        return value

    try:
        found = pkgutil.resolve_name(path)
        if is_bare_path and not isinstance(found, type):
            return found
        return found(**arguments)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise ConfigError(f"Cannot build {path} for the data's {key}: {error}.") from error
