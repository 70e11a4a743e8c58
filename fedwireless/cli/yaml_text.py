"""Reads a YAML file as editors save it. Every fault is one line, with the file and the place."""

import json
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.core.errors import ConfigError

_TEXT_KEYS = ("name", "resume")  # YAML would take 1.10 for a number and "no" for false.


def read_yaml(path: Path) -> tuple[str, Any]:
    """The text of ``path`` and its content, with interpolations unresolved."""
    text = _decoded(path)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        if root is None:
            return text, {}
        if isinstance(root, yaml.ScalarNode):
            raise _fault(path, root.start_mark, "write each setting as `key: value`, with a space after the colon.")
        _check_keys(path, root)
        content: Any = OmegaConf.to_container(OmegaConf.create(text))
    except yaml.MarkedYAMLError as error:
        raise _located(path, text, error) from None
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise ConfigError(f"Cannot read {path}: {' '.join(str(error).split())}") from None
    for key, value in root.value if isinstance(root, yaml.MappingNode) else ():
        if key.value in _TEXT_KEYS and isinstance(value, yaml.ScalarNode) and content[key.value] is not None:
            content[key.value] = value.value
    return text, content


def _decoded(path: Path) -> str:
    try:
        raw = path.read_bytes()
        return raw.decode(json.detect_encoding(raw))  # UTF-8, UTF-16 or UTF-32, with or without a mark.
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {error.encoding} text. Save the file as UTF-8."
        ) from None


def _check_keys(path: Path, node: yaml.Node) -> None:
    lines: dict[str, int] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if str(key.value) in lines:
            problem = f"{key.value} is already set in line {lines[key.value]}. Keep one of the two."
            raise _fault(path, key.start_mark, problem)
        lines[str(key.value)] = key.start_mark.line + 1
        _check_keys(path, value)


def _located(path: Path, text: str, error: yaml.MarkedYAMLError) -> ConfigError:
    """YAML notices a missing space only in the next line, so the lines up to its mark are searched."""
    mark = error.problem_mark or error.context_mark
    assert mark is not None
    if "\\t" in str(error.problem):
        return _fault(path, mark, "YAML does not allow a tab here. Use spaces.")
    for number, line in enumerate(text.splitlines()[: mark.line + 1]):
        word = line.partition("#")[0].strip()
        if ": " not in word and not word.endswith(":") and word[:1].isalpha() and set(word) & set(":="):
            return ConfigError(f"{path}, line {number + 1}: write `{word}` as `key: value`, with a colon and a space.")
    return _fault(path, mark, f"{error.problem}. Check the indentation, brackets and quotes.")


def _fault(path: Path, mark: yaml.Mark, problem: str) -> ConfigError:
    return ConfigError(f"{path}, line {mark.line + 1}: {problem}")
