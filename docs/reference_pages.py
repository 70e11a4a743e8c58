"""Writes the reference pages from the code. Every build of the manual runs it."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import fedwireless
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
_HANDED_OUT = {
    "fedwireless.results.comparison.Comparison": "What `compare` returns",
    "fedwireless.learning.saved_model.TrainedModel": "What `load_model` returns",
    "fedwireless.simulation.clients.Clients": "A policy's `self.clients`",
}


def _table(head: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def _text(meaning: str) -> str:
    return re.sub(r"([|*<])", r"\\\1", " ".join(meaning.split()))


def _meanings(title: str, meanings: Mapping[str, str], prefix: str = "") -> str:
    return _table([title, "Meaning"], ([f"`{prefix}{name}`", _text(meaning)] for name, meaning in meanings.items()))


def _options(fields: Mapping[str, dataclasses.Field[Any]]) -> str:
    rows = []
    for key, field in fields.items():
        default = (
            "null" if field.default is None else str(field.default).replace("True", "true").replace("False", "false")
        )
        bounds = " and ".join(f"{word} {limit:,}" for word, limit in field.metadata["bounds"].items())
        rows.append(
            [f"`{key}`", f"`{default}`", _text(field.metadata["help"]) + f" It must be {bounds}." * bool(bounds)]
        )
    return _table(["Key", "Default", "Meaning"], rows)


def _keys() -> list[str]:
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


def _columns() -> list[str]:
    return [
        *("# Columns", f"A value that does not apply is empty, or its column is absent. {_TERMS}"),
        *(
            "## metrics.csv",
            "A trial has a row at round 0, every `eval_every` rounds and at its end. It is `result.metrics`.",
        ),
        _meanings("Column", columns.METRICS),
        *("## ues.csv", "It has a row for each trial and UE, and is `result.per_ue`."),
        _meanings("Column", columns.OF_EACH_UE),
        *("## classes.csv", "It has a row for each trial and class, and is `result.per_class`."),
        _meanings("Column", columns.OF_EACH_CLASS),
    ]


def _documented(paths: Iterable[str], kind: str) -> str:
    members = "\n   :members:" * (kind != "function")
    return "```{eval-rst}\n" + "\n\n".join(f".. auto{kind}:: {path}{members}" for path in paths) + "\n```"


def _python() -> list[str]:
    classes = [f"fedwireless.{name}" for name in fedwireless.__all__ if name[0].isupper()]
    functions = [f"fedwireless.{name}" for name in fedwireless.__all__ if name[0].islower()]
    parts = ["# Python", f"These names keep working in later releases. Other modules are internal. {_TERMS}"]
    parts += ["## Functions", _documented(functions, "function"), "## Classes", _documented(classes, "class")]
    for path, title in _HANDED_OUT.items():
        parts += [f"## {title}", _documented([path], "class")]
    for module in ("fedwireless.theory", "fedwireless.style"):
        parts += [f"## {module}", _documented([module], "module")]
    return parts


def pages() -> dict[Path, str]:
    made = {"keys": _keys(), "columns": _columns(), "python": _python()}
    return {FOLDER / f"{name}.md": "\n\n".join([title, _MARK, *parts]) + "\n" for name, (title, *parts) in made.items()}


def write() -> None:
    for path, text in pages().items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")
