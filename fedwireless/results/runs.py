"""Finding the runs in folders, and loading them as one frame."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    ``source``, ``checksum``, ``status`` and ``folder``. If a metric has one of those names, such as ``theta``, the
    metric keeps it. The other column is then called ``run.theta``, with a warning.
    """
    import pandas as pd

    results = [result for result in collect(sources) if result.summary["data"]]  # The others have no rows yet.
    constants_of_runs = [_constants(result) for result in results]
    new_names = _names_beside_metrics(
        keys={key for constants in constants_of_runs for key in constants},
        metrics={metric for result in results for metric in result.metrics},
    )
    for key, name in new_names.items():
        warnings.warn(
            f"The column {key} holds the metric of that name, so each run's {key} is in {name}.", stacklevel=2
        )

    frames = []
    for result, constants in zip(results, constants_of_runs, strict=True):
        rows = len(result.metrics["round"])
        columns = {}
        for key, value in constants.items():
            cell = tuple(value) if isinstance(value, list) else value  # pandas cannot group by a list.
            columns[new_names.get(key, key)] = [cell] * rows
        frames.append(pd.DataFrame(columns | result.metrics))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _constants(result: Result) -> dict[str, Any]:
    """The columns that are the same in all rows of a run."""
    data = result.summary["data"]
    return flat(result.config) | {
        "source": data["source"],
        "checksum": data["checksum"],
        "status": result.status,
        "folder": str(result.folder) if result.folder else None,
    }


def _names_beside_metrics(keys: set[str], metrics: set[str]) -> dict[str, str]:
    """A free name for each key that is also a metric. It holds for all runs, so a column never mixes the two."""
    taken = keys | metrics
    new_names = {}
    for key in sorted(keys & metrics):
        name = key
        while name in taken:
            name = f"run.{name}"
        taken.add(name)
        new_names[key] = name
    return new_names
