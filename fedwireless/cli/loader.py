"""Where Hydra finds configs: the user's folders, then ours, then plug-ins by their dotted names."""

import copy
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.override_parser.types import Override, OverrideType
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli import launchers
from fedwireless.cli.settings_file import BASE, CHOICES, LABEL_MARK, choices_only, normalised
from fedwireless.cli.yaml_text import read_yaml
from fedwireless.core.components import GROUPS, choices
from fedwireless.core.defaults import CONF, DEFAULTS
from fedwireless.core.errors import ConfigError
from fedwireless.core.options import options_of
from fedwireless.simulation.settings import Settings

UNSET = "${oc.select:_unset_,"
"""Our defaults are composed as this interpolation, which gives the default. So what a user sets can be told apart."""

_SUFFIXES = (".yaml", ".yml")


def loader_for(config_name: str | None, folders: Sequence[str]) -> tuple["Loader", str]:
    """The loader for ``--config-name``, ``--config-path`` and ``--config-dir``, and the primary config's name."""
    packages = [folder for folder in folders if folder.startswith("pkg://")]
    paths = [Path(folder).expanduser().absolute() for folder in folders if folder not in packages]
    for path in paths:
        if not path.is_dir():
            raise ConfigError(f"{path} is not a folder. Give a file as --config-name, and its folder as --config-dir.")
    name = config_name or "config"
    if config_name and not any(_file(path, name) for path in paths):
        if own := _file(Path.cwd(), str(Path(name).expanduser())):
            paths, name = [own.parent, *paths], own.name
        elif not (packages or _file(CONF, name)):
            places = " or ".join(map(str, paths or [Path.cwd()]))
            raise ConfigError(f"There is no config file '{name}' in {places}. Check --config-name and --config-dir.")
    search_path = create_config_search_path(str(CONF))
    for address in [*packages, *(f"file://{path}" for path in paths)]:
        search_path.append("command-line", address, anchor=SearchPathQuery(provider="hydra"))
    return Loader(search_path, name), name


class Loader(ConfigLoaderImpl):
    """Hydra's loader, in which no key needs a ``+``."""

    def __init__(self, search_path: ConfigSearchPath, primary: str) -> None:
        super().__init__(search_path)
        self.repository = _Repository(search_path, primary)

    def _parse_overrides_and_create_caching_repo(self, config_name: str | None, overrides: list[str]) -> Any:
        parsed, repository = super()._parse_overrides_and_create_caching_repo(config_name, overrides)
        for override in parsed:
            key = override.key_or_group
            if override.is_delete() or (override.is_hydra_override() and not key.startswith("hydra.sweeper.params.")):
                continue
            if key in GROUPS and not isinstance(override.value(), dict):
                _check_choice(override)
                override.type = OverrideType.CHANGE
            elif key in GROUPS or not repository.group_exists(key):
                override.type = OverrideType.FORCE_ADD
            elif key == "experiment":
                primary: Any = repository.load_config(str(config_name))
                is_listed = any(getattr(entry, "group", None) == key for entry in primary.defaults_list)
                override.type = OverrideType.CHANGE if is_listed else OverrideType.ADD
        return parsed, repository


def _check_choice(override: Override) -> None:
    group, name = override.key_or_group, override.value()
    if not override.is_sweep_override() and not (isinstance(name, str) and name):
        raise ConfigError(f"{group} must be one of {', '.join(choices(group))}, or a plug-in as module.Class.")


class _Repository(ConfigRepository):
    def __init__(self, search_path: ConfigSearchPath, primary: str) -> None:
        self.primary = primary
        super().__init__(search_path)

    def initialize_sources(self, config_search_path: ConfigSearchPath) -> None:
        super().initialize_sources(config_search_path)
        *sources, schema = self.sources
        sources = [
            _Folder(source.provider, source.path, self.primary) if source.scheme() == "file" else source
            for source in sources
            if source.provider != "main"
        ]
        self.sources = [*sources, _BuiltIn("main", str(CONF), self.primary), schema]

    def load_config(self, config_path: str) -> ConfigResult | None:
        loaded = super().load_config(config_path)
        if loaded and config_path in launchers.PLUG_IN_DEFAULTS:
            loaded.config = copy.deepcopy(loaded.config)
            for key, value in launchers.PLUG_IN_DEFAULTS[config_path].items():
                loaded.config[key] = value
        return loaded


def _file(folder: Path, name: str) -> Path | None:
    names = (
        [name] if name.lower().endswith(_SUFFIXES) else [name + own for end in _SUFFIXES for own in (end, end.upper())]
    )
    return next((folder / own for own in names if (folder / own).is_file()), None)


class _Folder(FileConfigSource):
    """A folder of YAML files as people write them."""

    def __init__(self, provider: str, path: str, primary: str) -> None:
        super().__init__(provider, path)
        self.primary = primary

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def _file(self, config_path: str) -> Path | None:
        return _file(Path(self.path), self.primary if config_path == CHOICES else config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._file(config_path)
        assert path is not None
        text, content = read_yaml(path)
        if config_path == CHOICES:
            return self._result(choices_only(content, path), "_global_")
        header, is_primary = self._get_header_dict(text[:512]), config_path == self.primary
        if header["package"] is None and (is_primary or config_path.rpartition("/")[0] in ("", "experiment")):
            header["package"] = "_global_"
        if header["package"] == "_global_":
            content = normalised(content, path, is_primary)
        try:
            return self._result(content, header["package"])
        except OmegaConfBaseException as error:
            raise ConfigError(f"Cannot read {path}: {str(error).splitlines()[0]}") from None

    def _result(self, content: Any, package: str | None = None) -> ConfigResult:
        return ConfigResult(self.provider, f"file://{self.path}", OmegaConf.create(content), {"package": package})


class _BuiltIn(_Folder):
    """``conf/``. It also answers for any other choice: a plug-in, or a wrong name that fails with our message."""

    def is_config(self, config_path: str) -> bool:
        group, _, name = config_path.partition("/")
        return config_path == BASE or bool(name and group in GROUPS) or super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        if config_path == BASE:
            return self._result(_marked_defaults(), "_global_")
        if config_path in ("config", "config.yaml"):  # Its content is in every config already, as BASE.
            return self._result(normalised({}, CONF / "config.yaml", config_path == self.primary), "_global_")
        if super().is_config(config_path):
            return super().load_config(config_path)
        label, mark, choice = config_path.partition("/")[2].rpartition(LABEL_MARK)
        if mark:
            return self._result({"name": label, "_target_": choice})
        return self._result({"_target_" if "." in choice else "name": choice})


def _marked_defaults() -> dict[str, Any]:
    content = copy.deepcopy(DEFAULTS)
    for key in options_of(Settings):
        content[key] = f"{UNSET}{json.dumps(content[key])}}}"
    for folder in ("run", "sweep"):
        content["hydra"][folder]["dir"] = f"{UNSET}{content['hydra'][folder]['dir']}}}"
    return content
