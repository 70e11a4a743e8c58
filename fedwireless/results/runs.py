"""Finding the runs in folders, and loading them as one frame."""

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from fedwireless.core.components import flat
from fedwireless.core.errors import StorageError
from fedwireless.results.result import Result, load_run

if TYPE_CHECKING:
    import pandas as pd

Runs = str | os.PathLike[str] | Result | Iterable[Result]
"""A run folder, a folder with runs below it, or results in memory."""


def collect(sources: Iterable[Runs], unreadable: list[str] | None = None) -> list[Result]:
    """Load every run of ``sources``, each only once.

    Args:
        unreadable: Gets a note on each damaged run, which is then left out. Without it, such a run is an error.
    """
    results: dict[object, Result] = {}
    for source in sources:
        for result in _results_of(source, unreadable):
            results.setdefault(_run_id(result), result)
    return list(results.values())


def _run_id(result: Result) -> object:
    """What is equal for copies of one run. Results in memory may come from one folder at different stages."""
    if not result.folder:
        return id(result)
    return result.folder.resolve(), result.status, json.dumps(result.config, sort_keys=True)


def _results_of(source: Runs, unreadable: list[str] | None) -> Iterator[Result]:
    if not isinstance(source, str | os.PathLike):
        yield from [source] if isinstance(source, Result) else source
        return
    found = sorted(Path(source).glob("**/summary.json"))
    if not found:
        fault = "holds no run (no summary.json is in or below it)" if Path(source).is_dir() else "is not a folder"
        raise StorageError(f"{source} {fault}. Give the folder of a run or of a sweep.")
    for path in found:
        try:
            yield load_run(path.parent)
        except StorageError as error:
            if unreadable is None:
                raise
            note = f"Left out: {error}"
            if note not in unreadable:
                unreadable.append(note)


def load_sweep(*sources: Runs) -> "pd.DataFrame":
    """Load runs or sweeps as one pandas frame, with a row for each run, trial and evaluated round.

    The columns are those of ``metrics.csv``, every config key (dotted, as on the command line), and
    ``source``, ``checksum``, ``status`` and ``folder``.
    """
    import pandas as pd

    frames = []
    for result in collect(sources):
        data = result.summary["data"]
        if not data:  # The run has not loaded its data yet.
            continue
        constants = flat(result.config) | {
            "source": data["source"],
            "checksum": data["checksum"],
            "status": result.status,
            "folder": str(result.folder) if result.folder else None,
        }
        rows = len(result.metrics["round"])
        columns = {}
        for key, value in constants.items():
            cell = tuple(value) if isinstance(value, list) else value  # pandas cannot group by a list.
            columns[key] = [cell] * rows
        frames.append(pd.DataFrame(columns | result.metrics))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
