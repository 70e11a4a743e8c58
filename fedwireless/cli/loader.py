"""Tells Hydra where to find configs: in the user's folders, then in ``conf/``, and last as a plug-in's import path."""

import argparse
import copy
import json
from pathlib import Path
from typing import Any

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.override_parser.types import Override, OverrideType
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli import launchers
from fedwireless.cli.hydra_internals import (
    ConfigLoaderImpl,
    ConfigRepository,
    FileConfigSource,
    create_config_search_path,
)
from fedwireless.cli.settings_file import CHOICES_CONFIG, DEFAULTS_CONFIG, LABEL_MARK, choices_config, in_hydra_form
from fedwireless.cli.yaml_text import read_yaml
from fedwireless.core.components import GROUPS, choices
from fedwireless.core.defaults import CONF, DEFAULTS
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import options_of
from fedwireless.simulation.settings import Settings

UNSET = "${oc.select:_unset_,"
"""The start of the interpolation that marks a default: ``K: 100`` is composed as ``K: ${oc.select:_unset_,100}``.

That resolves to 100, as there is no key ``_unset_``. Before it is resolved, it shows that the user has not set ``K``.
"""

_YAML_SUFFIXES = (".yaml", ".YAML", ".yml", ".YML")
_HEADER_LENGTH = 512  # Hydra looks for `# @package` in this many characters at the start of a file.


def loader_for(flags: argparse.Namespace) -> tuple["Loader", str]:
    """Build the loader for the flags ``--config-name``, ``--config-path`` and ``--config-dir``.

    Returns:
        The loader, and the name of the primary config, from which composing starts.
    """
    locations = [location for location in (flags.config_path, flags.config_dir) if location]
    packages = [location for location in locations if location.startswith("pkg://")]
    folders = [Path(location).expanduser().absolute() for location in locations if location not in packages]
    for folder in folders:
        if not folder.is_dir():
            raise ConfigError(
                f"{folder} is not a folder. Give a file as --config-name, and its folder as --config-dir."
            )

    name = flags.config_name or "config"
    if flags.config_name and not any(_find_yaml(folder, name) for folder in folders):
        # The name may be the path of a file. Then that file's folder is searched first.
        file = _find_yaml(Path.cwd(), str(Path(name).expanduser()))
        if file:
            folders.insert(0, file.parent)
            name = file.name
        elif not packages and not _find_yaml(CONF, name):
            places = " or ".join(map(str, folders or [Path.cwd()]))
            raise ConfigError(f"There is no config file '{name}' in {places}. Check --config-name and --config-dir.")

    search_path = create_config_search_path(str(CONF))
    for address in [*packages, *(f"file://{folder}" for folder in folders)]:
        search_path.append("command-line", address, anchor=SearchPathQuery(provider="hydra"))
    return Loader(search_path, name), name


def _find_yaml(folder: Path, name: str) -> Path | None:
    """Return the YAML file ``name`` in ``folder``, or None if there is none. The name may lack its suffix."""
    has_suffix = name.lower().endswith(_YAML_SUFFIXES)
    file_names = [name] if has_suffix else [name + suffix for suffix in _YAML_SUFFIXES]
    for file_name in file_names:
        if (folder / file_name).is_file():
            return folder / file_name
    return None


class Loader(ConfigLoaderImpl):
    """Hydra's config loader, changed so that no key needs a ``+`` in front.

    Hydra wants ``+key=value`` for a key that the config lacks, and ``key=value`` for one that it has. Most options
    are in no config file, so this loader picks the kind of each override itself.
    """

    def __init__(self, search_path: ConfigSearchPath, primary_name: str) -> None:
        super().__init__(search_path)
        self.repository = _Repository(search_path, primary_name)

    def _parse_overrides_and_create_caching_repo(self, config_name: str | None, overrides: list[str]) -> Any:
        parsed, repository = super()._parse_overrides_and_create_caching_repo(config_name, overrides)
        for override in parsed:
            key = override.key_or_group
            is_for_hydra = override.is_hydra_override() and not key.startswith("hydra.sweeper.params.")
            if override.is_delete() or is_for_hydra:
                continue
            if key in GROUPS and not isinstance(override.value(), dict):  # A choice, such as policy=rr.
                _check_choice(override)
                override.type = OverrideType.CHANGE
            elif key in GROUPS or not repository.group_exists(key):  # A value, such as K=50 or policy={memory:5}.
                override.type = OverrideType.FORCE_ADD
            elif key == "experiment":  # A preset, which replaces one that the primary config lists.
                primary: Any = repository.load_config(str(config_name))
                is_listed = any(getattr(entry, "group", None) == key for entry in primary.defaults_list)
                override.type = OverrideType.CHANGE if is_listed else OverrideType.ADD
        return parsed, repository


def _check_choice(override: Override) -> None:
    """Refuse a group's value that cannot be a name, such as a number or null."""
    group = override.key_or_group
    value = override.value()
    is_name = isinstance(value, str) and value != ""
    if not is_name and not override.is_sweep_override():
        raise ConfigError(f"{group} must be one of {', '.join(choices(group))}, or a plug-in as module.Class.")


class _Repository(ConfigRepository):
    """Hydra's ordered list of config sources, in which each folder is read by one of the two classes below."""

    def __init__(self, search_path: ConfigSearchPath, primary_name: str) -> None:
        self.primary_name = primary_name
        super().__init__(search_path)

    def initialize_sources(self, config_search_path: ConfigSearchPath) -> None:
        super().initialize_sources(config_search_path)
        *hydra_sources, schema = self.sources
        sources = []
        for source in hydra_sources:
            if source.provider == "main":  # This is conf/. It is added last, because it answers for any choice.
                continue
            is_folder = source.scheme() == "file"
            sources.append(_FolderSource(source.provider, source.path, self.primary_name) if is_folder else source)
        self.sources = [*sources, _BuiltInSource("main", str(CONF), self.primary_name), schema]

    def load_config(self, config_path: str) -> ConfigResult | None:
        loaded = super().load_config(config_path)
        if loaded and config_path in launchers.PLUG_IN_DEFAULTS:
            loaded.config = copy.deepcopy(loaded.config)
            for key, value in launchers.PLUG_IN_DEFAULTS[config_path].items():
                loaded.config[key] = value
        return loaded


class _FolderSource(FileConfigSource):
    """A folder of YAML files. Each file of settings is put into Hydra's form as it is read; see ``settings_file``."""

    def __init__(self, provider: str, path: str, primary_name: str) -> None:
        super().__init__(provider, path)
        self.primary_name = primary_name

    def is_config(self, config_path: str) -> bool:
        return self._file_of(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._file_of(config_path)
        assert path is not None
        text, content = read_yaml(path)
        if config_path == CHOICES_CONFIG:
            return self._result(choices_config(content, path), "_global_")

        # A file's package is the place in the config where its keys go, and _global_ is the top level.
        package = self._get_header_dict(text[:_HEADER_LENGTH])["package"]
        is_primary = config_path == self.primary_name
        subfolder = config_path.rpartition("/")[0]
        if package is None and (is_primary or subfolder in ("", "experiment")):
            package = "_global_"
        if package == "_global_":
            content = in_hydra_form(content, path, is_primary)
        try:
            return self._result(content, package)
        except OmegaConfBaseException as error:
            raise ConfigError(f"Cannot read {path}: {str(error).splitlines()[0]}") from None

    def _file_of(self, config_path: str) -> Path | None:
        """Return the file that holds a config. ``CHOICES_CONFIG`` is made from the primary config's file."""
        name = self.primary_name if config_path == CHOICES_CONFIG else config_path
        return _find_yaml(Path(self.path), name)

    def _result(self, content: Any, package: str | None = None) -> ConfigResult:
        return ConfigResult(self.provider, f"file://{self.path}", OmegaConf.create(content), {"package": package})


class _BuiltInSource(_FolderSource):
    """The folder ``conf/``, which also makes up a config for any choice that has no file.

    Such a choice is a plug-in's import path, or a wrong name. A wrong name fails later, with a message that lists the
    right ones.
    """

    def is_config(self, config_path: str) -> bool:
        group, _, name = config_path.partition("/")
        is_choice = group in GROUPS and name != ""
        return config_path == DEFAULTS_CONFIG or is_choice or super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        if config_path == DEFAULTS_CONFIG:
            return self._result(_marked_defaults(), "_global_")
        if config_path in ("config", "config.yaml"):
            # This file counts as empty, because every primary config includes its content as DEFAULTS_CONFIG.
            content = in_hydra_form({}, CONF / "config.yaml", is_primary=config_path == self.primary_name)
            return self._result(content, "_global_")
        if super().is_config(config_path):
            return super().load_config(config_path)
        label, mark, choice = config_path.partition("/")[2].rpartition(LABEL_MARK)
        if mark:
            return self._result({"name": label, "_target_": choice})
        return self._result({"_target_" if "." in choice else "name": choice})


def _marked_defaults() -> dict[str, Any]:
    """Return the content of ``conf/config.yaml``, with the main keys and the two folders marked by ``UNSET``."""
    content = copy.deepcopy(DEFAULTS)
    for key in options_of(Settings):
        content[key] = UNSET + json.dumps(content[key]) + "}"
    for mode in ("run", "sweep"):
        content["hydra"][mode]["dir"] = UNSET + content["hydra"][mode]["dir"] + "}"
    return content
