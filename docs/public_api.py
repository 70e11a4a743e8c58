"""Finds the public functions and classes, and the further types that their signatures and attributes name.

Signatures are read from the source, so they look as they were written under every version of Python and NumPy.
No module is named here, so a class is still found after it moves.
"""

import ast
import functools
import importlib
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import fedwireless
from fedwireless.simulation.config import BASES

_CALLED_BY_THE_ENGINE = ("take_arrivals",)
"""Methods whose signatures name the engine's own records, which no plug-in needs."""


@dataclass(frozen=True)
class Definition:
    """A class, function, type alias or constant at the top level of a module of the package."""

    module: ModuleType
    name: str
    node: ast.stmt

    @property
    def value(self) -> Any:
        return getattr(self.module, self.name)


@dataclass(frozen=True)
class Attribute:
    """A field, class variable or property. Its ``annotation`` is to be looked up in ``module``."""

    module: ModuleType
    annotation: ast.expr | None
    default: ast.expr | None = None
    docstring: str = ""


def exported(module: ModuleType) -> list[Definition]:
    """The definitions of the names in a module's ``__all__``."""
    definitions = [find(module, name) for name in module.__all__]
    return [definition for definition in definitions if definition]


def is_base_class(value: Any) -> bool:
    """Whether ``value`` is a class that users derive a plug-in or a callback from."""
    return inspect.isclass(value) and issubclass(value, (*BASES.values(), fedwireless.Callback))


@functools.cache
def _syntax_tree(module: ModuleType) -> ast.Module:
    return ast.parse(inspect.getsource(module))


def _is_in_package(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] == "fedwireless"


def find(module: ModuleType, name: str) -> Definition | None:
    """The definition of what ``module`` calls ``name``, or None if it is not in the package."""
    value = getattr(module, name, None)
    if (inspect.isclass(value) or inspect.isfunction(value)) and _is_in_package(value.__module__):
        module, name = importlib.import_module(value.__module__), value.__name__
    tree = _syntax_tree(module)
    for node in reversed(tree.body):  # The last of a function's overloads has its docstring.
        if _name_defined_by(node) == name:
            return Definition(module, name, node)
    for statement in ast.walk(tree):  # This finds the imports under TYPE_CHECKING too.
        if isinstance(statement, ast.ImportFrom) and statement.module and _is_in_package(statement.module):
            for alias in statement.names:
                if (alias.asname or alias.name) == name:
                    return find(importlib.import_module(statement.module), alias.name)
    return None


def _name_defined_by(node: ast.stmt) -> str | None:
    if isinstance(node, ast.ClassDef | ast.FunctionDef):
        return node.name
    if isinstance(node, ast.Assign):
        return ast.unparse(node.targets[0])
    if isinstance(node, ast.AnnAssign):
        return ast.unparse(node.target)
    return None


def docstring_of(definition: Definition) -> str:
    """The docstring of a class or function, or the string that follows an assignment."""
    if isinstance(definition.node, ast.ClassDef | ast.FunctionDef):
        return ast.get_docstring(definition.node) or ""
    return _string_after(definition.node, _syntax_tree(definition.module).body)


def _string_after(node: ast.stmt, body: list[ast.stmt]) -> str:
    match body[body.index(node) + 1 :]:
        case [ast.Expr(ast.Constant(str(text))), *_]:
            return inspect.cleandoc(text)
    return ""


def _ancestors(cls: Definition) -> list[Definition]:
    """The package's classes that ``cls`` derives from, the nearest first."""
    bases = [base for base in cls.value.__mro__[1:] if _is_in_package(base.__module__)]
    definitions = [find(importlib.import_module(base.__module__), base.__name__) for base in bases]
    return [definition for definition in definitions if definition]


def bases_of(cls: Definition) -> list[Definition]:
    """The ancestors that give a class documented methods."""
    return [base for base in _ancestors(cls) if not base.name.startswith("_") and documented_methods(base)]


def functions_of(cls: Definition) -> list[ast.FunctionDef]:
    """Every method and property in the body of a class."""
    assert isinstance(cls.node, ast.ClassDef)
    return [node for node in cls.node.body if isinstance(node, ast.FunctionDef)]


def _is_property(function: ast.FunctionDef) -> bool:
    return any(ast.unparse(decorator).endswith("property") for decorator in function.decorator_list)


def documented_methods(cls: Definition) -> list[ast.FunctionDef]:
    """The methods that the reference lists: public or special ones, such as ``__call__``, with a docstring."""
    methods = []
    for function in functions_of(cls):
        is_special = function.name.endswith("__") and function.name not in ("__init__", "__new__", "__post_init__")
        is_public = is_special or not function.name.startswith("_")
        if is_public and ast.get_docstring(function) and not _is_property(function):
            methods.append(function)
    return methods


def attributes_of(cls: Definition) -> dict[str, Attribute]:
    """The public attributes in the body of a class, and in a private base such as a named tuple of its fields."""
    attributes = {}
    for owner in [*(base for base in _ancestors(cls) if base.name.startswith("_")), cls]:
        assert isinstance(owner.node, ast.ClassDef)
        for node in owner.node.body:
            if isinstance(node, ast.AnnAssign | ast.Assign):
                annotation = node.annotation if isinstance(node, ast.AnnAssign) else None
                docstring = _string_after(node, owner.node.body)
                if annotation or docstring:
                    attributes[str(_name_defined_by(node))] = Attribute(owner.module, annotation, node.value, docstring)
            elif isinstance(node, ast.FunctionDef) and _is_property(node) and ast.get_docstring(node):
                attributes[node.name] = Attribute(owner.module, node.returns, None, ast.get_docstring(node) or "")
    return {name: attribute for name, attribute in attributes.items() if not name.startswith("_")}


def unquoted(annotation: ast.expr) -> ast.expr:
    """An annotation with a forward reference, such as ``"Clients"``, as if it had no quotes."""
    if isinstance(annotation, ast.Constant) and isinstance(annotation.value, str):
        return ast.parse(annotation.value, mode="eval").body
    return annotation


def types_in(annotation: ast.expr | None, module: ModuleType) -> Iterator[Definition]:
    """The package's classes and type aliases that an annotation names."""
    if annotation is None:
        return
    annotation = unquoted(annotation)
    if isinstance(annotation, ast.Name):
        definition = find(module, annotation.id)
        if definition and not isinstance(definition.value, TypeVar):
            yield definition
    elif not ast.unparse(annotation).startswith("Literal["):
        for child in ast.iter_child_nodes(annotation):
            if isinstance(child, ast.expr):
                yield from types_in(child, module)


def _types_in_signature(function: ast.FunctionDef, module: ModuleType) -> Iterator[Definition]:
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            yield from types_in(argument.annotation, module)
    yield from types_in(function.returns, module)


def _types_used_by(definition: Definition) -> Iterator[tuple[str, Definition]]:
    """Each type that a user of ``definition`` meets, after the name of the member that has it.

    Constructors are not followed, because they take the simulator's internals.
    """
    node, module = definition.node, definition.module
    if isinstance(node, ast.FunctionDef):
        yield from ((definition.name, used) for used in _types_in_signature(node, module))
    elif isinstance(node, ast.Assign | ast.AnnAssign):
        yield from ((definition.name, used) for used in types_in(node.value, module))
    else:
        yield from ((definition.name, base) for base in bases_of(definition))
        for name, attribute in attributes_of(definition).items():
            for used in types_in(attribute.annotation, attribute.module):
                yield f"{definition.name}.{name}", used
        methods = documented_methods(definition)
        if is_base_class(definition.value):  # Methods such as attach() hand a plug-in its attributes.
            methods = [function for function in functions_of(definition) if not function.name.startswith("_")]
        for method in methods:
            if method.name not in _CALLED_BY_THE_ENGINE:
                for used in _types_in_signature(method, module):
                    yield f"{definition.name}.{method.name}", used


def further_types(public: list[Definition]) -> dict[Definition, list[str]]:
    """The classes and type aliases that are reached from ``public`` and are not in it, with where each appears."""
    places: dict[Definition, list[str]] = {}
    pending = list(public)
    while pending:
        definition = pending.pop(0)
        for place, used in _types_used_by(definition):
            if used in public or used == definition or used.name.startswith("_"):
                continue
            if used not in places:
                places[used] = []
                pending.append(used)
            if place not in places[used]:
                places[used].append(place)
    return places
