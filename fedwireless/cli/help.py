"""``--help``, built from the options that the classes declare."""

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

_HEAD = """\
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
_KEYS = "Keys, with their defaults. Where null stands for a value that depends on the model, the text gives it."

DEFAULTS_IN_WORDS = DEFAULT_CHOICES | {
    "algorithm": "cocoa where the model has a dual and the other parts allow it, else fedavg"
}
_FOR_THE_SVM = {"data.samples_per_ue": 5, "data.classes": "[0,8]"}


def help_text(words: Collection[str] = ()) -> str:
    """The parts that ``words`` name, or else all of it."""
    parts = {"keys": _keys(), **{group: _group(group) for group in GROUPS}, "presets": _presets()}
    overview = ["Groups, and their choices", *(help_line(group, ", ".join(choices(group))) for group in GROUPS)]
    shown = [lines for name, lines in parts.items() if name in words] or [[_HEAD], overview, *parts.values()]
    return "\n\n".join("\n".join(lines) for lines in shown)


def _keys() -> list[str]:
    return [_KEYS, *(help_entry(name, field) for name, field in options_of(Settings).items())]


def choices_of(group: str) -> dict[str, str]:
    """The meaning of each."""
    documents = {name: inspect.getdoc(pkgutil.resolve_name(target)) or "" for name, target in choices(group).items()}
    return {name: text.split("\n\n")[0] for name, text in documents.items()}


def options_by_takers(group: str) -> dict[tuple[str, ...], dict[str, dataclasses.Field[Any]]]:
    """The options of a group, under the choices that share them."""
    takers: dict[str, list[str]] = {}
    fields = {}
    for name in choices(group):
        for key, field in builtin_options(group, name).items():
            field = copy.copy(field)
            field.default = _FOR_THE_SVM.get(f"{group}.{key}", field.default)
            takers.setdefault(entry := help_entry(key, field), []).append(name)
            fields[entry] = f"{group}.{key}", field
    return {
        own: dict(fields[entry] for entry in takers if tuple(takers[entry]) == own)
        for own in map(tuple, takers.values())
    }


def presets() -> dict[str, str]:
    paths = sorted((CONF / "experiment").glob("*.yaml"))
    return {path.stem: path.read_text(encoding="utf-8").splitlines()[1].lstrip("# ") for path in paths}


def _group(group: str) -> list[str]:
    lines = [f"{group} (default: {DEFAULTS_IN_WORDS[group]})"]
    lines += [help_line(f"{group}={name}", meaning) for name, meaning in choices_of(group).items()]
    for takers, fields in options_by_takers(group).items():
        lines.append(f"  Options of {', '.join(takers)}:")
        lines += [help_entry(f"  {key}", field) for key, field in fields.items()]
    return lines


def _presets() -> list[str]:
    return ["Presets", *(help_line(f"+experiment={name}", meaning) for name, meaning in presets().items())]
