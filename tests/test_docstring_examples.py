"""The examples in the public docstrings run, and every public base class has one."""

import ast

import docstrings
import numpy as np
import public_api
import pytest
import python_page

import fedwireless


def examples_in(docstring):
    return [block.text for block in docstrings.blocks(docstring) if block.kind == "example"]


def public_docstrings():
    """The name and the docstring of everything on the reference page, methods and attributes too."""
    for _, _, entries in python_page.sections():
        for entry in entries:
            yield entry.name, public_api.docstring_of(entry)
            if isinstance(entry.node, ast.ClassDef):
                for method in public_api.documented_methods(entry):
                    yield f"{entry.name}.{method.name}", ast.get_docstring(method)
                for name, attribute in public_api.attributes_of(entry).items():
                    yield f"{entry.name}.{name}", attribute.docstring


EXAMPLES = [pytest.param(name, code, id=name) for name, text in public_docstrings() for code in examples_in(text)]
BASE_CLASSES = [entry for entry in public_api.exported(fedwireless) if public_api.is_base_class(entry.value)]


@pytest.mark.parametrize(("name", "code"), EXAMPLES)
def test_an_example_runs(name, code):
    assert code, "The code must be indented below the line Example::"
    program = compile(code, f"<the example of {name}>", "exec")
    exec(program, {"__name__": "__main__", "fedwireless": fedwireless, "np": np})


@pytest.mark.parametrize("base", BASE_CLASSES, ids=lambda base: base.name)
def test_a_base_class_has_an_example(base):
    assert examples_in(public_api.docstring_of(base)), f"Add an indented block under Example:: to {base.name}."


def test_an_example_ends_where_its_indentation_does():
    docstring = "A class.\n\nExample::\n\n    if True:\n\n        x = 1\n\nAttributes:\n    x: A number."
    assert examples_in(docstring) == ["if True:\n\n    x = 1"]


def test_the_reference_has_the_public_names_and_what_a_plug_in_is_handed():
    handed = "Task Assessment Workload Protocol Clients Streams Estimate Dataset Radio Masks Comparison TrainedModel"
    page = python_page.parts()
    assert not [name for name in (*fedwireless.__all__, *handed.split()) if f"### {name}" not in page]


def test_a_docstring_becomes_markdown():
    docstring = "See :meth:`start`,\nn_k*2 < ``a_*``.\n\nArgs:\n    x, y: A\n        point.\n\nSo::\n\n    y = 2·x"
    assert [docstrings.as_markdown(block) for block in docstrings.blocks(docstring)] == [
        r"See `start`, n_k\*2 \< `a_*`.",
        "Arguments:\n\n- `x`, `y`: A point.",
        "So:",
        "```text\ny = 2·x\n```",
    ]
