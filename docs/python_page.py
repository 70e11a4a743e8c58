"""Makes ``reference/python.md`` from the docstrings, as plain Markdown that can be read without building the manual."""

import ast
import importlib
import inspect
from collections import Counter
from dataclasses import replace
from enum import Enum
from pathlib import Path

import docstrings
import public_api
from public_api import Attribute, Definition

import fedwireless
from fedwireless.core.options import options_of

_ROOT = Path(fedwireless.__file__).parent.parent
_WIDTH = 100
_SHOWN_DECORATORS = ("abstractmethod", "classmethod", "staticmethod", "contextmanager")
_FURTHER_TYPES = (
    "A plug-in is handed these, or a function returns them. They cannot be imported from `fedwireless`, and their "
    "modules may move."
)


def sections() -> list[tuple[str, str, list[Definition]]]:
    """The title, the introduction and the entries of each section of the page."""
    public = public_api.exported(fedwireless)
    functions = [entry for entry in public if not isinstance(entry.node, ast.ClassDef)]
    bases = [entry for entry in public if public_api.is_base_class(entry.value)]
    classes = [entry for entry in public if entry not in functions and entry not in bases]
    further = sorted(public_api.further_types(public), key=lambda entry: entry.name)
    found = [
        ("Functions", "Import them from `fedwireless`.", functions),
        ("Base classes", "Import one from `fedwireless`, and derive your own class from it.", bases),
        ("Other classes", "Import them from `fedwireless`.", classes),
        ("Further types", _FURTHER_TYPES, further),
    ]
    for name in ("fedwireless.theory", "fedwireless.style"):
        module = importlib.import_module(name)
        found.append((name, "\n\n".join(_prose(inspect.getdoc(module) or "")), public_api.exported(module)))
    return found


def parts() -> list[str]:
    """The page below its introduction: a list of contents, and then every section."""
    places = public_api.further_types(public_api.exported(fedwireless))
    contents, body = [], []
    headings: Counter[str] = Counter()
    for title, introduction, entries in sections():
        contents.append(f"- {_link(title, headings)}: {', '.join(_link(entry.name, headings) for entry in entries)}")
        body += [f"## {title}", introduction]
        for entry in entries:
            body += [f"### {entry.name}", *_entry(entry, places.get(entry))]
    return ["\n".join(contents), *body]


def _link(heading: str, earlier: Counter[str]) -> str:
    """A link to the next heading. As on GitHub and in MyST, an anchor that was used ``earlier`` gets a number."""
    anchor = heading.lower().replace(" ", "-").replace(".", "")
    suffix = f"-{earlier[anchor]}" if earlier[anchor] else ""
    earlier[anchor] += 1
    return f"[{heading}](#{anchor}{suffix})"


def _entry(entry: Definition, places: list[str] | None) -> list[str]:
    """The paragraphs on one definition. ``places`` says where it appears, for one that is not exported."""
    origin = f"Source: `{Path(inspect.getfile(entry.module)).relative_to(_ROOT).as_posix()}`."
    if places:
        origin += f" It appears in {docstrings.as_code(', '.join(places))}."
    if isinstance(entry.node, ast.ClassDef):
        return _class(entry, origin, is_exported=places is None)
    code = _signature(entry.node) if isinstance(entry.node, ast.FunctionDef) else ast.unparse(entry.node)
    return [docstrings.fenced(code), *_prose(public_api.docstring_of(entry)), origin]


def _prose(docstring: str) -> list[str]:
    return [docstrings.as_markdown(block) for block in docstrings.blocks(docstring)]


def _class(cls: Definition, origin: str, is_exported: bool) -> list[str]:
    paragraphs = []
    meanings: dict[str, str] = {}
    for block in docstrings.blocks(public_api.docstring_of(cls)):
        if block.title == "Attributes:":
            meanings |= docstrings.entries(block.text)
        elif block.title != "Args:" or is_exported:  # Only the simulator calls the constructors of the others.
            paragraphs.append(docstrings.as_markdown(block))
    attributes = _attribute_list(cls, meanings)
    paragraphs = [docstrings.fenced(_class_header(cls, is_exported)), *paragraphs]
    if attributes:
        paragraphs += ["Attributes:", "\n".join(attributes)]
    paragraphs.append(origin)
    for method in public_api.documented_methods(cls):
        paragraphs += [f"#### `{cls.name}.{method.name}`", docstrings.fenced(_signature(method))]
        paragraphs += _prose(ast.get_docstring(method) or "")
    return paragraphs


def _class_header(cls: Definition, is_exported: bool) -> str:
    """The class line with the bases that matter to a user, then its constructor or an enum's members."""
    assert isinstance(cls.node, ast.ClassDef)
    documented = [base.name for base in public_api.bases_of(cls)]
    bases = []
    for base in cls.value.__bases__:
        is_internal = base.__module__.startswith("fedwireless") and base.__name__ not in fedwireless.__all__
        if base.__name__ in documented or not (is_internal or base is object):
            bases.append(base.__name__)
    if issubclass(cls.value, tuple):
        bases = ["NamedTuple"]
    header = f"class {cls.name}({', '.join(bases)})" if bases else f"class {cls.name}"
    constructors = [method for method in public_api.functions_of(cls) if method.name in ("__init__", "__new__")]
    body = []
    if issubclass(cls.value, Enum):
        body = [f"{name} = ..." for name in cls.value.__members__]
    elif is_exported and constructors:
        body = _signature(constructors[0]).splitlines()
    return "\n    ".join([f"{header}:", *body]) if body else header


def _attribute_list(cls: Definition, meanings: dict[str, str]) -> list[str]:
    """A line for each attribute, from the class's body and from the ``meanings`` in its docstring."""
    attributes = public_api.attributes_of(cls)
    options = options_of(cls.value)
    shared_with = {name.strip(): names for names in meanings for name in names.split(",")}
    only_in_docstring = [name for name in shared_with if name not in attributes]
    lines = {}
    for name in (*only_in_docstring, *attributes):
        names = shared_with.get(name, name)  # Such as "seconds, joules", which share a line.
        label = ", ".join(_declaration(each, attributes.get(each)) for each in map(str.strip, names.split(",")))
        meaning = meanings[names] if names in meanings else attributes[name].docstring
        if name in options and name in attributes:
            default = ast.parse(repr(options[name].default), mode="eval").body
            label = _declaration(name, replace(attributes[name], default=default))
            meaning = f"An option. {options[name].metadata['help']}"
        lines[names] = f"- {label}: {docstrings.inline(meaning)}" if meaning else f"- {label}"
    return list(lines.values())


def _declaration(name: str, attribute: Attribute | None) -> str:
    """An attribute as code, with its type and its default where the class declares them."""
    code = name
    if attribute and attribute.annotation:
        code += f": {ast.unparse(public_api.unquoted(attribute.annotation))}"
    if attribute and attribute.default and not isinstance(attribute.default, ast.Call):
        code += f" = {ast.unparse(attribute.default)}"
    return f"`{code}`"


def _signature(function: ast.FunctionDef) -> str:
    """The ``def`` line of a function, or a line for each parameter if that is too wide."""
    parameters = _parameters(function.args)
    returns = f" -> {ast.unparse(public_api.unquoted(function.returns))}" if function.returns else ""
    code = f"def {function.name}({', '.join(parameters)}){returns}"
    if len(code) > _WIDTH:
        code = "\n".join([f"def {function.name}(", *(f"    {parameter}," for parameter in parameters), f"){returns}"])
    decorators = [f"@{name}" for name in map(ast.unparse, function.decorator_list) if name in _SHOWN_DECORATORS]
    return "\n".join([*decorators, code])


def _parameters(arguments: ast.arguments) -> list[str]:
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    parameters = list(map(_parameter, positional, defaults))
    if arguments.posonlyargs:
        parameters.insert(len(arguments.posonlyargs), "/")
    if arguments.vararg:
        parameters.append(f"*{_parameter(arguments.vararg)}")
    elif arguments.kwonlyargs:
        parameters.append("*")
    parameters += map(_parameter, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        parameters.append(f"**{_parameter(arguments.kwarg)}")
    return parameters


def _parameter(argument: ast.arg, default: ast.expr | None = None) -> str:
    code = argument.arg
    if argument.annotation:
        code += f": {ast.unparse(public_api.unquoted(argument.annotation))}"
    if default:
        code += f" = {ast.unparse(default)}"
    return code
