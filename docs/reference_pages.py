"""Writes the reference pages from the code. Every build of the manual runs it, and it can be run as a script."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import python_page

from fedwireless.cli.help import DEFAULTS_IN_WORDS, choices_of, options_by_takers, presets
from fedwireless.core import columns
from fedwireless.core.components import GROUPS
from fedwireless.core.options import options_of
from fedwireless.simulation.settings import Settings

FOLDER = Path(__file__).parent / "reference"
_MARK = "<!-- docs/reference_pages.py writes this page from the code. Edit the code, and run `make docs`. -->"
_TERMS = (
    "A UE is a device, and the AP is its access point. The [glossary](../concepts/glossary.md) has the other terms."
)


def _table(head: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def _cell(meaning: str) -> str:
    """Text on one line, with the signs escaped that would break a Markdown table."""
    return re.sub(r"([|*<])", r"\\\1", " ".join(meaning.split()))


def _meanings(title: str, meanings: Mapping[str, str], prefix: str = "") -> str:
    return _table([title, "Meaning"], ([f"`{prefix}{name}`", _cell(meaning)] for name, meaning in meanings.items()))


def _options(fields: Mapping[str, dataclasses.Field[Any]]) -> str:
    rows = []
    for key, field in fields.items():
        default = str(field.default).replace("True", "true").replace("False", "false")
        if field.default is None:
            default = "null"
        meaning = _cell(field.metadata["help"])
        if bounds := " and ".join(f"{word} {limit:,}" for word, limit in field.metadata["bounds"].items()):
            meaning += f" It must be {bounds}."
        rows.append([f"`{key}`", f"`{default}`", meaning])
    return _table(["Key", "Default", "Meaning"], rows)


def _keys_page() -> list[str]:
    parts = ["# Keys and choices", f"These serve the command line, config files and `fedwireless.run` alike. {_TERMS}"]
    parts += ["## Main keys", _options(options_of(Settings))]
    for group in GROUPS:
        parts += [
            f"## {group}",
            f"The default is {DEFAULTS_IN_WORDS[group]}.",
            _meanings("Choice", choices_of(group), f"{group}="),
        ]
        for takers, fields in options_by_takers(group).items():
            parts += [f"Options of {', '.join(f'`{name}`' for name in takers)}:", _options(fields)]
    return [*parts, "## Presets", _meanings("Preset", presets(), "+experiment=")]


def _columns_page() -> list[str]:
    return [
        "# Columns",
        f"A value that does not apply is empty, or its column is absent. {_TERMS}",
        "## metrics.csv",
        "A trial has a row at round 0, every `eval_every` rounds and at its end. It is `result.metrics`.",
        _meanings("Column", columns.METRICS),
        "## ues.csv",
        "It has a row for each trial and UE, and is `result.per_ue`.",
        _meanings("Column", columns.OF_EACH_UE),
        "## classes.csv",
        "It has a row for each trial and class, and is `result.per_class`.",
        _meanings("Column", columns.OF_EACH_CLASS),
    ]


def _python_page() -> list[str]:
    promise = "The names that `fedwireless`, `fedwireless.theory` and `fedwireless.style` export keep working"
    return ["# Python", f"{promise} in later releases. Other modules are internal. {_TERMS}", *python_page.parts()]


def pages() -> dict[Path, str]:
    """The path of each page, and the text that it should have."""
    made = {"keys": _keys_page(), "columns": _columns_page(), "python": _python_page()}
    return {FOLDER / f"{name}.md": "\n\n".join([title, _MARK, *parts]) + "\n" for name, (title, *parts) in made.items()}


def write() -> None:
    """Write the pages that have changed."""
    for path, text in pages().items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write()
