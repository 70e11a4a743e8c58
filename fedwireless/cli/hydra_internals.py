"""Everything that the commands import from ``hydra._internal``.

Hydra may change these names in any release, which is why ``pyproject.toml`` limits its version. Before raising that
limit, check them, and also the three private methods that the commands use:

- ``ConfigLoaderImpl._parse_overrides_and_create_caching_repo`` and ``FileConfigSource._get_header_dict`` in ``loader``.
- ``DefaultCompletionPlugin._query`` in ``completion``.
"""

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args, get_args_parser

__all__ = [
    "Callbacks",
    "ConfigLoaderImpl",
    "ConfigRepository",
    "FileConfigSource",
    "Hydra",
    "create_config_search_path",
    "get_args",
    "get_args_parser",
]
