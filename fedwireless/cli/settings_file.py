"""Rewrites a file of settings into the form in which the command line can override its choices.

People write ``policy: rr``, or ``policy: {name: rr}`` as ``--cfg job`` does. To Hydra those are plain values, which
would silently win over ``policy=pf`` on the command line. So each becomes ``override /policy: rr`` in the file's
*defaults list*, the key ``defaults`` in which a Hydra config names the other configs that it builds on.
"""

from pathlib import Path
from typing import Any

from fedwireless.core.components import GROUPS, choice_in
from fedwireless.core.errors import ConfigError

DEFAULTS_CONFIG = "fedwireless_defaults"
"""The name under which every primary config includes ``conf/config.yaml``, before anything else."""

CHOICES_CONFIG = "fedwireless_choices"
"""The name of a generated config that holds the choices of the primary config.

If the choices stayed in the primary config, they would win over those of an ``+experiment``.
"""

WRITTEN_FOR = "_written_for_"
"""A key that is added to a group's options. It records the choice for which the file gave them."""

LABEL_MARK = "="
"""Joins the name and the import path of a named plug-in into one choice, as in ``mine=module.Class``."""


def in_hydra_form(content: Any, path: Path, is_primary: bool) -> dict[str, Any]:
    """Return the ``content`` of the file ``path`` with every group's choice moved into the defaults list.

    Args:
        is_primary: Whether composing starts from this file. It then includes ``DEFAULTS_CONFIG``, and makes its
            choices by including ``CHOICES_CONFIG``.
    """
    if not isinstance(content, dict):
        raise ConfigError(f"{path} must hold settings as `key: value`, not a list.")
    body = _nest_dotted_keys(content, path)
    included, overrides, chosen = _split_defaults_list(body.pop("defaults", None) or [], path)

    for group in GROUPS:
        choice, options = _split_group(body.pop(group, None), group, path)
        if choice:
            if group in chosen and chosen[group] != choice:
                raise ConfigError(
                    f"{path} chooses both {group}={chosen[group]} and {group}={choice}. Keep one of the two."
                )
            chosen[group] = choice
        if options:
            if group in chosen:
                options[WRITTEN_FOR] = chosen[group]
            body[group] = options

    if "_self_" not in included:  # _self_ stands for the file's own values. Placed last, they win.
        included.append("_self_")
    if not is_primary:
        choices = [{f"override /{group}": choice} for group, choice in chosen.items()]
        return {"defaults": [*included, *overrides, *choices], **body}
    if chosen:
        # The choices go before the file's own values, and before any group that it includes, such as an experiment.
        place = next(index for index, entry in enumerate(included) if entry == "_self_" or isinstance(entry, dict))
        included.insert(place, f"/{CHOICES_CONFIG}")
    return {"defaults": [f"/{DEFAULTS_CONFIG}", *included, *overrides], **body}


def choices_config(content: Any, path: Path) -> dict[str, Any]:
    """Build the config ``CHOICES_CONFIG`` from the ``content`` of the primary config."""
    entries = in_hydra_form(content, path, is_primary=False)["defaults"]
    choice_keys = {f"override /{group}" for group in GROUPS}
    return {"defaults": [entry for entry in entries if isinstance(entry, dict) and entry.keys() <= choice_keys]}


def _split_defaults_list(entries: Any, path: Path) -> tuple[list[Any], list[Any], dict[str, str]]:
    """Sort the entries of a file's defaults list into three kinds.

    Returns:
        The configs that the file includes, its overrides of other groups such as ``hydra/launcher``, and its choice
        for each of fedwireless's groups.
    """
    if not isinstance(entries, list):
        raise ConfigError(f"{path}: defaults must be a list, with a dash in front of each entry.")
    included = []
    overrides = []
    chosen = {}
    for entry in entries:
        is_pair = isinstance(entry, dict) and len(entry) == 1
        key, value = next(iter(entry.items())) if is_pair else ("", None)
        group = str(key).removeprefix("override ").removeprefix("/")
        if group in GROUPS:
            if value is not None:
                chosen[group] = value
        elif str(key).startswith("override "):
            overrides.append(entry)
        elif entry == "config" and path.stem == "config":
            continue  # A user's config.yaml means to build on the built-in one, which is included anyway.
        else:
            included.append(entry)
    return included, overrides, chosen


def _nest_dotted_keys(content: dict[Any, Any], path: Path) -> dict[str, Any]:
    """Nest the keys such as ``data.classes``, so that Hydra merges them with the same key from elsewhere."""
    body = {str(key): value for key, value in content.items() if "." not in str(key)}
    for key in content.keys() - body.keys():
        *parents, last = str(key).split(".")
        node = body
        for parent in parents:
            if node.get(parent) is None:
                node[parent] = {}
            elif not isinstance(node[parent], dict):  # As with `data: file` beside `data.path: x.csv`.
                node[parent] = _choice_as_dict(node[parent])
            node = node[parent]
        if last in node and parents:
            raise ConfigError(f"{path} sets {key} twice. Keep one of the two.")
        node[last] = content[key]
    return body


def _choice_as_dict(value: Any) -> dict[str, Any]:
    """Turn ``rr`` into ``{"name": "rr"}``, and ``module.Class`` into ``{"_target_": "module.Class"}``."""
    is_import_path = "." in str(value) and "${" not in str(value)
    return {"_target_": value} if is_import_path else {"name": value}


def _split_group(value: Any, group: str, path: Path) -> tuple[str, dict[str, Any]]:
    """Split a file's value for ``group`` into its choice, which is "" if it makes none, and its options."""
    if value is None:
        return "", {}
    entry = value if isinstance(value, dict) else _choice_as_dict(value)
    choice = {key: item for key, item in choice_in(entry).items() if item is not None}
    if not all(isinstance(item, str) and item for item in choice.values()):
        raise ConfigError(
            f"{path}: {group} must be one name, not {value}. To sweep, list the names under hydra.sweeper.params."
        )
    if any("${" in item for item in choice.values()):  # A defaults list cannot refer to values.
        raise ConfigError(f"{path}: {group} cannot be chosen by an interpolation. Write its name.")
    name_and_target = [choice[key] for key in ("name", "_target_") if key in choice]
    options = {key: item for key, item in entry.items() if key not in choice_in(entry)}
    return LABEL_MARK.join(name_and_target), options
