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
    """Every run of ``sources``, once. A damaged one is an error, unless there is a list to note it in."""
    results: dict[object, Result] = {}
    for source in sources:
        for result in _results_of(source, unreadable):
            # Results in memory may come from one folder at different times.
            stage = (result.status, json.dumps(result.config, sort_keys=True))
            results.setdefault((result.folder.resolve(), stage) if result.folder else id(result), result)
    return list(results.values())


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
            if (note := f"Left out: {error}") not in unreadable:
                unreadable.append(note)


def load_sweep(*sources: Runs) -> "pd.DataFrame":
    """A tidy frame with a row for each run, trial and evaluated round.

    The columns are those of ``metrics.csv``, every config key (dotted, as on the command line), and
    ``source``, ``checksum``, ``status`` and ``folder``.
    """
    import pandas as pd

    frames = []
    for result in collect(sources):
        if data := result.summary["data"]:
            about = {"source": data["source"], "checksum": data["checksum"], "status": result.status}
            values = flat(result.config) | about | {"folder": result.folder and str(result.folder)}
            rows = len(result.metrics["round"])
            columns = {
                key: [tuple(value) if isinstance(value, list) else value] * rows for key, value in values.items()
            }
            frames.append(pd.DataFrame(columns | result.metrics))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
