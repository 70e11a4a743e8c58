"""Atomic writes, and versioned archives of arrays that need no pickle."""

import itertools
import json
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from fedwireless.core.errors import StorageError

FORMAT_VERSION = 3
"""Version of a run folder and of every file in it. A change needs a migration: see ``runs/migration.py``."""

_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, *[0.5] * 10)  # The seconds between tries.

T = TypeVar("T")


class FileInUse(StorageError):
    """Another program keeps a file open, so that it cannot be replaced."""


def patiently(action: Callable[[], T]) -> T:
    """Try ``action`` for about five seconds. Windows refuses to rename or delete a file while it is being read."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def remove(path: Path) -> None:
    """Delete a file if it exists, waiting for any reader."""
    patiently(lambda: path.unlink(missing_ok=True))


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of ``path`` only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            patiently(lambda: partial.replace(path))
        except PermissionError as error:
            raise FileInUse(
                f"Cannot replace {path}: {error.strerror or error}. Files written earlier are intact. "
                "Close the program that has it open, or make it writable, then try again."
            ) from error
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Files written earlier are intact. "
            "Free some space or choose a writable folder, then try again."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())


def new_folder(parent: Path = Path("outputs")) -> Path:
    """Create a folder that is named after the present time, and that no other process gets."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    with writing_to(parent):
        parent.mkdir(parents=True, exist_ok=True)
        for count in itertools.count(1):
            folder = parent / (stamp if count == 1 else f"{stamp}_{count}")
            with suppress(FileExistsError):
                folder.mkdir()
                break
    return folder


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn the system's errors into one that names ``folder``."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write to {folder}: {error.strerror}. Free some space, or choose another folder."
        ) from error


def trial_file(folder: Path, trial: int, name: str) -> Path:
    """Where the run in ``folder`` keeps the archive ``name`` of one trial."""
    return folder / "trials" / str(trial) / f"{name}.npz"


def check_version(version: Any, path: Path) -> None:
    """Refuse a file that this release cannot read."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise StorageError(
            f"{path} has format version {version}, and this release reads versions up to {FORMAT_VERSION}. "
            "Upgrade fedwireless to open it."
        )


def write_archive(path: Path, arrays: Mapping[str, np.ndarray], header: Any = None) -> None:
    """Write an NPZ file of ``arrays``, ``format_version`` and a JSON ``header``."""
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    members: dict[str, Any] = {**arrays, "format_version": FORMAT_VERSION, "header": text}
    with atomic_write(path) as file:
        np.savez(file, **members)


def read_archive(path: Path, fix: str = "Restore it from a copy.") -> tuple[dict[str, np.ndarray], Any]:
    """Read the arrays and the header that :func:`write_archive` wrote. ``fix`` ends the error for a damaged file."""
    try:
        with patiently(lambda: path.open("rb")) as file, np.load(file, allow_pickle=False) as archive:
            if archive.zip.testzip():
                raise ValueError("a checksum is wrong")
            arrays = dict(archive)
        version, header = int(arrays.pop("format_version")), json.loads(arrays.pop("header").tobytes())
    except FileNotFoundError:
        raise StorageError(f"{path} does not exist. Check the path and the trial's number.") from None
    except PermissionError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. Check who may read it.") from error
    except Exception as error:  # Damage surfaces as any of a dozen zipfile, zlib and NumPy errors.
        raise StorageError(f"{path} is damaged ({type(error).__name__}). Nothing was changed. {fix}") from error
    check_version(version, path)
    return arrays, header
