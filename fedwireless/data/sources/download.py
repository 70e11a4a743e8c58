"""Downloads MNIST or Fashion-MNIST. The files are verified, and several processes may ask for them at once."""

import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.client import HTTPException
from pathlib import Path

from fedwireless.core.errors import DataError
from fedwireless.core.storage import patiently
from fedwireless.data.formats import idx

ATTEMPTS = 3
"""How often each mirror is tried for each file."""

TIMEOUT_SECONDS = 30.0
"""How long a server may stay silent before the attempt counts as failed."""


def download(torchvision_name: str, folder: Path) -> None:
    """Download those files of torchvision's data set ``torchvision_name`` that ``folder`` lacks.

    They are fetched into a staging folder, and appear in ``folder`` only once all have their published MD5. A lock
    makes other processes wait, and these then find nothing missing.
    """
    from filelock import FileLock

    staging = folder.with_name(".download")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_name(".download.lock")):
            missing = [f"{name}.gz" for name in idx.NAMES if idx.locate(folder, name) is None]
            if not missing:
                return
            try:
                for name in missing:
                    _fetch(torchvision_name, name, staging)
                _move_into_place(staging, folder, missing)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise DataError(
            f"Cannot store {torchvision_name} in {folder}: {error.strerror or error}. "
            "Set data.root to a writable folder."
        ) from error


def _fetch(torchvision_name: str, name: str, staging: Path) -> None:
    """Download the file ``name`` into ``staging``, from the first mirror that delivers it with the right MD5."""
    from torchvision import datasets
    from torchvision.datasets.utils import download_url

    dataset_class = getattr(datasets, torchvision_name)
    md5 = dict(dataset_class.resources)[name]
    staging.mkdir(exist_ok=True)
    failures = {}
    for mirror in dataset_class.mirrors * ATTEMPTS:
        try:
            with _socket_timeout():
                download_url(f"{mirror}{name}", str(staging), name, md5)
            return
        except RuntimeError:
            failures[mirror] = "the file arrived cut short or altered"
        except (OSError, HTTPException) as error:
            failures[mirror] = str(error)
    reasons = "; ".join(f"{mirror}: {reason}" for mirror, reason in failures.items())
    raise DataError(
        f"Cannot download {name} ({reasons}). Try again later, or put the four {torchvision_name} files "
        f"in {staging.with_name('raw')} yourself."
    )


def _move_into_place(staging: Path, folder: Path, names: list[str]) -> None:
    """Flush the staged files to disk, and move them to ``folder``. A new folder appears with all of them at once."""
    for name in names:
        with (staging / name).open("rb+") as file:
            os.fsync(file.fileno())
    if folder.exists():
        for name in names:
            patiently(partial(shutil.move, staging / name, folder / name))
    else:
        patiently(partial(staging.rename, folder))


@contextmanager
def _socket_timeout() -> Iterator[None]:
    """Give new sockets a timeout for the duration of the block.

    torchvision takes no timeout, and a stalled server would hang every job that waits on the lock.
    """
    previous = socket.getdefaulttimeout()
    socket.setdefaulttimeout(TIMEOUT_SECONDS)
    try:
        yield
    finally:
        socket.setdefaulttimeout(previous)
