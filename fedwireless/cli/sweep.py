"""The start and the end of a sweep, in the process that launches it."""

import sys
import textwrap
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback

from fedwireless.core.errors import Interrupted, StorageError
from fedwireless.results.result import read_summary
from fedwireless.runs.interrupts import deferred_signals

ERROR_FILE, STOP_FILE = "error.txt", ".stop"

_folders: list[Path] = []


class Opening(Callback):
    """Hydra tells it the sweep's folder before the first job starts."""

    def on_multirun_start(self, config: Any, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        _folders.append(folder)
        for stale in (folder / STOP_FILE, *folder.glob(f"*/{ERROR_FILE}")):
            with suppress(OSError):  # A folder that cannot be written is reported when Hydra opens it.
                stale.unlink()


def _tell_jobs_to_stop() -> None:
    for folder in _folders:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / STOP_FILE).touch()


def conduct(launch: Callable[[], None], swept: Iterable[str]) -> int:
    """Call ``launch``, draw what has finished, list every failure and return the exit status."""
    _folders.clear()
    failures: dict[str, list[str]] = {}
    with deferred_signals(_tell_jobs_to_stop) as signals:
        try:
            launch()
        except (Exception, KeyboardInterrupt) as error:  # A worker died, or the launcher itself failed.
            if not _folders or not _folders[0].is_dir() or not (signals or any(_folders[0].glob("*/summary.json"))):
                raise
            failures[f"{type(error).__name__}: {error}"] = ["the launcher"]
    folder = _folders[0]
    if signals or (folder / STOP_FILE).exists():
        message = f"Interrupted. The work so far is saved; run the same command with hydra.sweep.dir={folder}"
        raise Interrupted(message, *signals[:1])

    remarks: dict[str, None] = {}
    for job in sorted({path.parent for name in (ERROR_FILE, "summary.json") for path in folder.glob(f"*/{name}")}):
        if fault := _fault(job, remarks):
            failures.setdefault(fault, []).append(job.name)
    for remark in remarks:
        print(remark, file=sys.stderr)
    try:
        _draw(folder, swept)
    except StorageError as error:
        if not failures or any(folder.glob("*/curves.png")):
            failures[str(error)] = ["the comparison"]
    for fault, jobs in failures.items():
        print("".join(f"\nFailed: {job}" for job in jobs), textwrap.indent(fault, "  "), sep="\n", file=sys.stderr)
    return int(bool(failures))


def _fault(job: Path, remarks: dict[str, None]) -> str | None:
    """Why ``job`` did not finish, if it did not. What it has to say otherwise goes into ``remarks``."""
    if (job / ERROR_FILE).exists():
        return (job / ERROR_FILE).read_text(encoding="utf-8").strip()
    try:
        summary = read_summary(job)
    except StorageError as error:
        return str(error)
    if summary["status"] != "complete":
        return (
            " ".join(summary["warnings"]) or f"It did not finish. Run the sweep again with hydra.sweep.dir={job.parent}"
        )
    remarks.update(dict.fromkeys(summary["notes"]))
    return None


def _draw(folder: Path, swept: Iterable[str]) -> None:
    from fedwireless.results.comparison import compare

    comparison = compare(folder, show=swept)
    written = comparison.write(folder)
    print(
        f"\n{comparison}\nIn {folder}: {', '.join(path.name for path in written)}, and each figure as PDF", flush=True
    )
