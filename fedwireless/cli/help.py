"""Builds the text of ``--help`` from the options that the classes declare. The manual's reference uses it too."""

import copy
import dataclasses
import inspect
import pkgutil
from collections.abc import Collection
from typing import Any

from fedwireless.core.components import GROUPS, builtin_options, choices
from fedwireless.core.defaults import CONF, DEFAULT_CHOICES
from fedwireless.core.options import help_entry, help_line, options_of
from fedwireless.simulation.settings import Settings

_INTRODUCTION = """\
Train a model by federated learning over a simulated wireless network.

Usage:     python -m fedwireless.train [-m] [key=value ...]
A run:     python -m fedwireless.train policy=rr theta=-25
A sweep:   python -m fedwireless.train -m policy=rs,rr,pf theta='range(-25,21,15)'
A plug-in: python -m fedwireless.train policy=my_module.MyPolicy    (or policy._target_=...)

  --help PART                     Only one part of this text: keys, presets, or a group such as policy.
  -m                              Sweep over lists of values, then draw the comparison.
  --cfg job                       Print the resolved config, and run nothing.
  --config-name FILE              Read settings from a YAML file, such as a saved --cfg job.
  +experiment=NAME                A preset from the list at the end, or one in --config-dir DIR/experiment.
  resume=DIR                      Continue a run, or extend it with more rounds or trials.
  hydra.run.dir=DIR               The run's folder; by default a new one in outputs/.
  hydra.sweep.dir=DIR             A sweep's folder. Running into it again does only what is unfinished.
  hydra/launcher=joblib           Run a sweep in parallel. Also submitit_local, submitit_slurm and ray.
  hydra/sweeper=optuna            Search values such as theta='interval(-25,20)' for the best final metric."""
_KEYS_TITLE = "Keys, with their defaults. Where null stands for a value that depends on the model, the text gives it."

DEFAULTS_IN_WORDS = DEFAULT_CHOICES | {
    "algorithm": "cocoa where the model has a dual and the other parts allow it, else fedavg"
}
"""The default choice of each group, as the help and the manual describe it."""

# These defaults depend on the model. The help shows their values for the default model, the SVM.
_DEFAULTS_FOR_SVM = {"data.samples_per_ue": 5, "data.classes": "[0,8]"}


def help_text(words: Collection[str] = ()) -> str:
    """Return the sections of the help that the command line's ``words`` name, or all of it if they name none."""
    sections = {"keys": _keys_section()}
    for group in GROUPS:
        sections[group] = _group_section(group)
    sections["presets"] = _presets_section()

    shown = [lines for name, lines in sections.items() if name in words]
    if not shown:
        shown = [[_INTRODUCTION], _overview_section(), *sections.values()]
    return "\n\n".join("\n".join(lines) for lines in shown)


def choices_of(group: str) -> dict[str, str]:
    """Return the meaning of each built-in choice of ``group``: the first paragraph of its class's docstring."""
    docstrings = {name: inspect.getdoc(pkgutil.resolve_name(target)) or "" for name, target in choices(group).items()}
    return {name: text.split("\n\n")[0] for name, text in docstrings.items()}


def options_by_takers(group: str) -> dict[tuple[str, ...], dict[str, dataclasses.Field[Any]]]:
    """Sort the options of ``group`` by the choices that take them, so that a shared option is listed once.

    Returns:
        For each tuple of choices, the options that exactly those choices take, by dotted key.
    """
    # Two choices share an option only if its name, default and meaning agree, so its help entry identifies it.
    choices_of_entry: dict[str, list[str]] = {}
    option_of_entry = {}
    for choice in choices(group):
        for name, declared in builtin_options(group, choice).items():
            key = f"{group}.{name}"
            field = copy.copy(declared)
            field.default = _DEFAULTS_FOR_SVM.get(key, field.default)
            entry = help_entry(name, field)
            choices_of_entry.setdefault(entry, []).append(choice)
            option_of_entry[entry] = key, field

    options: dict[tuple[str, ...], dict[str, dataclasses.Field[Any]]] = {}
    for entry, (key, field) in option_of_entry.items():
        options.setdefault(tuple(choices_of_entry[entry]), {})[key] = field
    return options


def presets() -> dict[str, str]:
    """Return the meaning of each preset in ``conf/experiment``: the comment in the second line of its file."""
    paths = sorted((CONF / "experiment").glob("*.yaml"))
    return {path.stem: path.read_text(encoding="utf-8").splitlines()[1].lstrip("# ") for path in paths}


def _overview_section() -> list[str]:
    return ["Groups, and their choices", *(help_line(group, ", ".join(choices(group))) for group in GROUPS)]


def _keys_section() -> list[str]:
    return [_KEYS_TITLE, *(help_entry(name, field) for name, field in options_of(Settings).items())]


def _group_section(group: str) -> list[str]:
    lines = [f"{group} (default: {DEFAULTS_IN_WORDS[group]})"]
    lines += [help_line(f"{group}={name}", meaning) for name, meaning in choices_of(group).items()]
    for choice_names, fields in options_by_takers(group).items():
        lines.append(f"  Options of {', '.join(choice_names)}:")
        lines += [help_entry(f"  {key}", field) for key, field in fields.items()]
    return lines


def _presets_section() -> list[str]:
    return ["Presets", *(help_line(f"+experiment={name}", meaning) for name, meaning in presets().items())]
