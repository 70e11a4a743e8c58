"""The defaults of the main keys. ``conf/config.yaml`` is their only source, for the commands and for Python."""

from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""The folder of config files. It lies inside the package in a wheel, and beside the package in a checkout."""

DEFAULTS: dict[str, Any] = yaml.safe_load((CONF / "config.yaml").read_text(encoding="utf-8"))
"""The content of ``conf/config.yaml``."""

DEFAULT_CHOICES: dict[str, str] = {
    group: name
    for entry in DEFAULTS["defaults"]
    if isinstance(entry, dict)
    for group, name in entry.items()
    if "hydra/" not in group
}
"""Every group, with its default choice. For ``algorithm`` the default is None, as it depends on the model."""
