"""Compares the code and library versions of a resumed run with those that made its earlier rounds.

An edited plug-in is refused. Other differences are recorded in ``summary.json``, and become notes for the user.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fedwireless.core.checksums import source_part
from fedwireless.core.components import GROUPS
from fedwireless.core.errors import ConfigError


def carried_over(stored: Mapping[str, Any], current: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return what the ``current`` summary of a resumed run must record about the ``stored`` one.

    Returns:
        Up to three entries. ``earlier_versions`` lists the other sets of library versions that the run has used,
        ``unchecked_code`` lists the keys whose code could not be fully compared, and ``changed_path`` says that
        the key ``fast`` has changed on the way.

    Raises:
        ConfigError: If a plug-in was edited since the run began.
    """
    versions = list(stored.get("earlier_versions", []))
    if stored["versions"] != current["versions"] and stored["versions"] not in versions:
        versions.append(stored["versions"])
    unchecked = sorted({*stored.get("unchecked_code", []), *_compare_code(stored, current, folder)})
    changed_path = stored.get("changed_path") or stored["config"].get("fast", True) != current["config"]["fast"]
    entries = {"earlier_versions": versions, "unchecked_code": unchecked, "changed_path": changed_path}
    return {key: value for key, value in entries.items() if value}


def version_notes(summary: Mapping[str, Any]) -> list[str]:
    """Return a note for each earlier part of the run that used other versions of Python or of a library."""
    current = summary["versions"]
    notes = []
    for earlier in summary.get("earlier_versions", []):
        changes = [
            f"{name} {earlier.get(name, 'absent')} (now {current.get(name, 'absent')})"
            for name in earlier | current
            if earlier.get(name) != current.get(name)
        ]
        if changes:
            notes.append(
                f"Part of this run used {', '.join(changes)}, so its numbers may differ from those of an "
                "uninterrupted run."
            )
    return notes


def code_notes(summary: Mapping[str, Any]) -> list[str]:
    """Return a note for each plug-in that may have been edited without the checksums showing it."""
    return [
        f"Cannot tell whether {_plug_in_label(summary, key)} was edited since this run began, as another "
        "version of fedwireless or Python recorded its code. If it was, delete the folder and run again."
        for key in summary.get("unchecked_code", [])
    ]


def _compare_code(stored: Mapping[str, Any], current: Mapping[str, Any], folder: Path) -> list[str]:
    """Raise a ConfigError if a plug-in was edited, and return the keys of those for which it is impossible to tell.

    The part of a checksum that covers the source text can always be compared. The part for the code in memory can be
    compared only if it was stored, and by the same minor version of Python, as each has its own bytecode.
    """
    unchecked = []
    for key, checksum in current["code_checksums"].items():
        stored_checksum = stored["code_checksums"].get(key, "")
        if stored_checksum == checksum:
            continue
        has_memory_part = stored_checksum != source_part(stored_checksum)
        is_comparable = has_memory_part and _python_version(stored) == _python_version(current)
        if is_comparable or source_part(stored_checksum) != source_part(checksum):
            raise ConfigError(
                f"Cannot resume: the code of {_plug_in_label(current, key)} has changed since it wrote "
                f"{folder}, or a value that it holds has. Delete that folder to run the new code there, or choose "
                "another."
            )
        unchecked.append(key)
    return unchecked


def _plug_in_label(summary: Mapping[str, Any], key: str) -> str:
    """Name a plug-in for a message: ``policy=Mine`` for a group, and the key alone for a function such as ``loss``."""
    return f"{key}={summary['config'][key]['name']}" if key in GROUPS else key


def _python_version(summary: Mapping[str, Any]) -> list[str]:
    """Return the major and minor version of the Python that wrote ``summary``, such as ``["3", "11"]``."""
    return summary["versions"]["python"].split(".")[:2]
