"""Puts a file of settings into the form in which Hydra's order of precedence holds.

People write ``policy: rr``, or ``policy: {name: rr}`` as ``--cfg job`` does. To Hydra those are plain values, which
would silently beat ``policy=pf`` on the command line. Here each becomes ``override /policy: rr`` in the defaults list.
"""

from pathlib import Path
from typing import Any

from fedwireless.core.components import GROUPS, choice_in
from fedwireless.core.errors import ConfigError

BASE = "fedwireless_defaults"
"""The name under which ``conf/config.yaml`` comes first in every config."""

CHOICES = "fedwireless_choices"
"""The name of a config that makes the choices of the primary one. Left in that, they would beat an experiment's."""

WRITTEN_FOR = "_written_for_"
"""In a group's options: the choice beside which a file gave them."""

LABEL_MARK = "="
"""A plug-in with a name of its own is the choice ``name=module.Class``."""


def normalised(content: Any, path: Path, is_primary: bool) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise ConfigError(f"{path} must hold settings as `key: value`, not a list.")
    body = _folded(content, path)
    listed = body.pop("defaults", None) or []
    if not isinstance(listed, list):
        raise ConfigError(f"{path}: defaults must be a list, with a dash in front of each entry.")

    included, overrides = [], []
    chosen: dict[str, str] = {}
    for entry in listed:
        key, value = next(iter(entry.items())) if isinstance(entry, dict) and len(entry) == 1 else ("", None)
        group = str(key).removeprefix("override ").removeprefix("/")
        if group in GROUPS:
            chosen |= {group: value} if value is not None else {}
        elif str(key).startswith("override "):
            overrides.append(entry)
        elif not (entry == path.stem == "config"):  # A user's config.yaml that builds on ours.
            included.append(entry)

    for group in GROUPS:
        choice, options = _split(body.pop(group, None), group, path)
        if choice and chosen.setdefault(group, choice) != choice:
            raise ConfigError(f"{path} chooses both {group}={chosen[group]} and {group}={choice}. Keep one of the two.")
        if options:
            body[group] = options | ({WRITTEN_FOR: chosen[group]} if group in chosen else {})

    included += [] if "_self_" in included else ["_self_"]
    if not is_primary:
        choices = [{f"override /{group}": choice} for group, choice in chosen.items()]
        return {"defaults": [*included, *overrides, *choices], **body}
    if chosen:
        place = next(index for index, entry in enumerate(included) if entry == "_self_" or isinstance(entry, dict))
        included.insert(place, f"/{CHOICES}")
    return {"defaults": [f"/{BASE}", *included, *overrides], **body}


def choices_only(content: Any, path: Path) -> dict[str, Any]:
    """The config ``CHOICES``, from the content of the primary one."""
    entries = normalised(content, path, is_primary=False)["defaults"]
    keys = {f"override /{group}" for group in GROUPS}
    return {"defaults": [entry for entry in entries if isinstance(entry, dict) and entry.keys() <= keys]}


def _folded(content: dict[Any, Any], path: Path) -> dict[str, Any]:
    """``content`` with keys such as ``data.classes`` nested, so that they merge with the same key from elsewhere."""
    body = {str(key): value for key, value in content.items() if "." not in str(key)}
    for key in content.keys() - body.keys():
        *parents, last = str(key).split(".")
        node = body
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {} if node.get(parent) is None else _as_choice(node[parent])
            node = node[parent]
        if last in node and parents:
            raise ConfigError(f"{path} sets {key} twice. Keep one of the two.")
        node[last] = content[key]
    return body


def _as_choice(value: Any) -> dict[str, Any]:
    return {"_target_" if "." in str(value) and "${" not in str(value) else "name": value}


def _split(value: Any, group: str, path: Path) -> tuple[str, dict[str, Any]]:
    """The choice that a group's entry makes, if any, and its options."""
    if value is None:
        return "", {}
    entry = value if isinstance(value, dict) else _as_choice(value)
    choice = {key: item for key, item in choice_in(entry).items() if item is not None}
    if not all(isinstance(item, str) and item for item in choice.values()):
        raise ConfigError(
            f"{path}: {group} must be one name, not {value}. To sweep, list the names under hydra.sweeper.params."
        )
    if any("${" in item for item in choice.values()):  # A defaults list cannot refer to values.
        raise ConfigError(f"{path}: {group} cannot be chosen by an interpolation. Write its name.")
    parts = [choice[key] for key in ("name", "_target_") if key in choice]
    return LABEL_MARK.join(parts), {key: item for key, item in entry.items() if key not in choice_in(entry)}
