"""The code and the libraries that earlier rounds of a run were made with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fedwireless.core.checksums import of_source
from fedwireless.core.components import GROUPS
from fedwireless.core.errors import ConfigError


def carried_over(stored: Mapping[str, Any], now: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The entries that the summary ``now`` keeps about the ``stored`` one. An edited plug-in is refused."""
    versions = list(stored.get("earlier_versions", []))
    if stored["versions"] != now["versions"] and stored["versions"] not in versions:
        versions.append(stored["versions"])
    unchecked = sorted({*stored.get("unchecked_code", []), *_check_code(stored, now, folder)})
    entries = {"earlier_versions": versions, "unchecked_code": unchecked}
    return {key: value for key, value in entries.items() if value}


def version_notes(summary: Mapping[str, Any]) -> list[str]:
    notes, now = [], summary["versions"]
    for earlier in summary.get("earlier_versions", []):
        changes = [
            f"{name} {earlier.get(name, 'absent')} (now {now.get(name, 'absent')})"
            for name in earlier | now
            if earlier.get(name) != now.get(name)
        ]
        if changes:
            notes.append(
                f"Part of this run used {', '.join(changes)}, so its numbers may differ from those of an "
                "uninterrupted run."
            )
    return notes


def code_notes(summary: Mapping[str, Any]) -> list[str]:
    return [
        f"Cannot tell whether {_named(summary, group)} was edited since this run began, as another "
        "version of fedwireless or Python recorded its code. If it was, delete the folder and run again."
        for group in summary.get("unchecked_code", [])
    ]


def _check_code(stored: Mapping[str, Any], now: Mapping[str, Any], folder: Path) -> list[str]:
    """Refuse to pass off the results of a plug-in as those of its edited version. Returns the groups in doubt."""
    unchecked = []
    for group, checksum in now["code_checksums"].items():
        before = stored["code_checksums"].get(group, "")
        if before == checksum:
            continue
        is_comparable = before != of_source(before) and _python(stored) == _python(now)
        if is_comparable or of_source(before) != of_source(checksum):
            raise ConfigError(
                f"Cannot resume: the code of {_named(now, group)} has changed since it wrote "
                f"{folder}, or a value that it holds has. Delete that folder to run the new code there, or choose "
                "another."
            )
        unchecked.append(group)
    return unchecked


def _named(summary: Mapping[str, Any], key: str) -> str:
    """A group with its choice, or the key of a function."""
    return f"{key}={summary['config'][key]['name']}" if key in GROUPS else key


def _python(summary: Mapping[str, Any]) -> list[str]:
    """Each minor version compiles to instructions of its own."""
    return summary["versions"]["python"].split(".")[:2]
