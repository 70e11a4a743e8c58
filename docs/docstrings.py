"""Turns the package's docstrings, which have Google's sections and reST's inline markup, into Markdown."""

import re
import textwrap
from collections.abc import Iterator
from typing import Literal, NamedTuple

_LIST_SECTIONS = {"Args:": "Arguments", "Attributes:": "Attributes", "Raises:": "Raises"}
_TEXT_SECTIONS = ("Returns:", "Yields:", "Note:")
_CODE_SPAN = re.compile(r"``(.+?)``|:[\w:]+:`~?(.+?)`|`(.+?)`")
_BULLET = re.compile(r"(?:[-*]|\d+\.) ")


class Block(NamedTuple):
    """A piece of a docstring.

    Attributes:
        kind: A paragraph, a section such as ``Args:``, the code under ``Example::``, a session with ``>>>``, or
            other indented text, such as an equation.
        text: Its lines, without their common indentation.
        title: The line that opens a section.
    """

    kind: Literal["paragraph", "section", "example", "session", "literal"]
    text: str
    title: str = ""


def blocks(docstring: str) -> Iterator[Block]:
    """Split a docstring, whose common indentation is already removed, into its pieces."""
    lines = docstring.splitlines()
    while lines:
        first = lines[0]
        if not first.strip():
            lines.pop(0)
        elif first == "Example::":
            lines.pop(0)
            yield Block("example", _take_indented(lines))
        elif first in _LIST_SECTIONS or first in _TEXT_SECTIONS:
            lines.pop(0)
            yield Block("section", _take_indented(lines), first)
        elif first.startswith(" "):
            yield Block("literal", _take_indented(lines))
        else:
            yield Block("session" if first.startswith(">>>") else "paragraph", _take_paragraph(lines))


def _take_indented(lines: list[str]) -> str:
    """Remove the leading lines that are indented or blank, and return them without their indentation."""
    taken = []
    while lines and (not lines[0] or lines[0].startswith(" ")):
        taken.append(lines.pop(0))
    return textwrap.dedent("\n".join(taken)).strip("\n")


def _take_paragraph(lines: list[str]) -> str:
    """Remove the lines up to a blank one or an example, and return them."""
    taken = []
    while lines and lines[0].strip() and lines[0] != "Example::":
        taken.append(lines.pop(0))
    return "\n".join(taken)


def entries(section: str) -> dict[str, str]:
    """The names and meanings in a section such as ``Args:``. Names that share a meaning, as in "x, y", stay one key."""
    meanings = {}
    for entry in re.split(r"\n+(?=\S)", section):
        names, _, meaning = entry.partition(":")
        meanings[names] = meaning
    return meanings


def inline(text: str) -> str:
    """Text as one line of Markdown. Cross-references become code, and signs such as * are escaped."""
    text = " ".join(text.split())
    pieces, position = [], 0
    for span in _CODE_SPAN.finditer(text):
        pieces += [_escaped(text[position : span.start()]), f"`{span[1] or span[2] or span[3]}`"]
        position = span.end()
    return "".join([*pieces, _escaped(text[position:])])


def _escaped(prose: str) -> str:
    """Escape what Markdown would take for markup. An underscore inside a word, as in n_k, needs none."""
    return re.sub(r"[*<$\\]|(?<![^\W_])_|_(?![^\W_])|\](?=\()", r"\\\g<0>", prose)


def fenced(code: str, language: str = "python") -> str:
    return f"```{language}\n{code}\n```"


def _paragraph(text: str) -> str:
    """A paragraph on one line, or a list with a line for each item."""
    text = re.sub(r"::$", ":", text)
    lines = []
    for piece in re.split(rf"\n(?={_BULLET.pattern})", text):
        bullet = _BULLET.match(piece)
        lines.append(bullet[0] + inline(piece[bullet.end() :]) if bullet else inline(piece))
    return "\n".join(lines)


def as_markdown(block: Block) -> str:
    if block.kind == "paragraph":
        return _paragraph(block.text)
    if block.kind == "example":
        return f"Example:\n\n{fenced(block.text)}"
    if block.kind == "session":
        return fenced(block.text.replace("  # doctest: +SKIP", ""), "pycon")
    if block.kind == "literal":
        return fenced(block.text, "text")
    if block.title in _TEXT_SECTIONS:
        return f"{block.title} {inline(block.text)}"
    items = [f"- {as_code(names)}: {inline(meaning)}" for names, meaning in entries(block.text).items()]
    return "\n".join([f"{_LIST_SECTIONS[block.title]}:", "", *items])


def as_code(names: str) -> str:
    """Each of some names that are separated by commas, as code."""
    return ", ".join(f"`{name.strip()}`" for name in names.split(","))
