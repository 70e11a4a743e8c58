"""Reads a YAML file in any Unicode encoding. An error in it becomes one line that names the file and the place."""

import json
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.core.errors import ConfigError

# The values of these keys are always text, although YAML would read 1.10 as a number and "no" as false.
_TEXT_KEYS = ("name", "resume")


def read_yaml(path: Path) -> tuple[str, Any]:
    """Return the text of the file ``path`` and its parsed content, with interpolations unresolved."""
    text = _read_text(path)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        if root is None:
            return text, {}
        if isinstance(root, yaml.ScalarNode):
            problem = "write each setting as `key: value`, with a space after the colon."
            raise _error_at(path, root.start_mark, problem)
        _refuse_repeated_keys(path, root)
        content: Any = OmegaConf.to_container(OmegaConf.create(text))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, error) from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise ConfigError(f"Cannot read {path}: {' '.join(str(error).split())}") from None
    for key, value in _entries(root):
        if key.value in _TEXT_KEYS and isinstance(value, yaml.ScalarNode) and content[key.value] is not None:
            content[key.value] = value.value
    return text, content


def _entries(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    """Return the keys and values of a mapping as pairs of nodes. Any other kind of node has none."""
    return node.value if isinstance(node, yaml.MappingNode) else []


def _read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte order mark."""
    try:
        raw = path.read_bytes()
        return raw.decode(json.detect_encoding(raw))
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {error.encoding} text. Save the file as UTF-8."
        ) from None


def _refuse_repeated_keys(path: Path, node: yaml.Node) -> None:
    """Refuse a key that occurs twice in one mapping, at any depth."""
    line_of_key: dict[str, int] = {}
    for key, value in _entries(node):
        if str(key.value) in line_of_key:
            problem = f"{key.value} is already set in line {line_of_key[key.value]}. Keep one of the two."
            raise _error_at(path, key.start_mark, problem)
        line_of_key[str(key.value)] = key.start_mark.line + 1
        _refuse_repeated_keys(path, value)


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> ConfigError:
    """Turn a syntax error of the YAML parser into a message that names the faulty line and the likely fix."""
    mark = error.problem_mark or error.context_mark
    assert mark is not None
    if "\\t" in str(error.problem):
        return _error_at(path, mark, "YAML does not allow a tab here. Use spaces.")
    # The parser notices a line such as `K:50` or `K=50` only in a later line, so the earlier ones are searched.
    for number, line in enumerate(text.splitlines()[: mark.line + 1], start=1):
        setting = line.partition("#")[0].strip()
        looks_like_setting = setting[:1].isalpha() and (":" in setting or "=" in setting)
        is_well_formed = ": " in setting or setting.endswith(":")
        if looks_like_setting and not is_well_formed:
            return ConfigError(f"{path}, line {number}: write `{setting}` as `key: value`, with a colon and a space.")
    return _error_at(path, mark, f"{error.problem}. Check the indentation, brackets and quotes.")


def _error_at(path: Path, mark: yaml.Mark, problem: str) -> ConfigError:
    return ConfigError(f"{path}, line {mark.line + 1}: {problem}")
