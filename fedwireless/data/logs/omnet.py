"""OMNeT++'s vectors, as its result files hold them or as scavetool exports them."""

import io
import re
import shlex
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.table import Table, table_from_arrays
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import words
from fedwireless.data.logs.keys import TraceKeys


class _Vector(NamedTuple):
    module: str
    name: str
    times: np.ndarray
    values: np.ndarray


def is_of_omnet(file: InputFile) -> bool:
    first = file.start.partition(b"\n")[0]
    return (b"vectime" in first and b"vecvalue" in first) or bool(re.match(rb"version \d\r?\nrun ", file.start))


def read_vectors(file: InputFile, keys: TraceKeys) -> Table:
    """A log of the vectors of one statistic, in which each module is a UE."""
    if keys.time is not None or keys.ue is not None:
        raise ConfigError(f"channel.time and channel.ue have no meaning for the vectors in {file.path}. Remove them.")
    import pandas as pd

    text = file.text(bytes_each=12)
    try:
        vectors = [own for own in (_native if text.startswith("version") else _exported)(text) if len(own.times)]
    except (ValueError, KeyError, IndexError) as error:
        raise DataError(f"{file.path} is damaged, or does not hold OMNeT++ vectors: {error}") from error
    name = _chosen(list(dict.fromkeys(own.name for own in vectors)), file, keys)
    vectors = [own for own in vectors if own.name == name]
    if any(len(own.times) != len(own.values) for own in vectors):
        raise DataError(f"{file.path} is damaged: a vector of {name} has more or fewer times than values.")
    modules = pd.Categorical([own.module for own in vectors]).repeat([len(own.times) for own in vectors])
    times, values = (np.concatenate(parts) for parts in zip(*(own[2:] for own in vectors), strict=True))
    return table_from_arrays(file.path, ["time", "module", name], [times, modules, values], file.prefix)


def _exported(text: str) -> list[_Vector]:
    import pandas as pd

    rows = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)[["module", "name", "vectime", "vecvalue"]]
    return [
        _Vector(module, name, np.array(times.split(), float), np.array(values.split(), float))
        for module, name, times, values in rows.fillna("").to_numpy()
    ]


def _native(text: str) -> list[_Vector]:
    """A line declares a vector, and later ones have its number, perhaps an event, a time and a value."""
    found: dict[str, tuple[str, str, list[list[str]]]] = {}
    for line in text.split("\n"):
        if line.startswith("vector "):
            number, module, name = shlex.split(line)[1:4]
            found[number] = module, name, []
        elif line[:1].isdigit():
            number, *cells = line.split()
            found[number][2].append(cells[-2:])
    return [_Vector(module, name, *np.array(rows, float).reshape(-1, 2).T) for module, name, rows in found.values()]


def _chosen(names: list[str], file: InputFile, keys: TraceKeys) -> str:
    """That of ``channel.sinr``; or else the SINR, of the uplink if there are both."""
    if keys.sinr is not None:
        fitting = [name for name in names if keys.sinr in (name, name.partition(":")[0])]
    else:
        fitting = [name for name in names if re.search("si?nr|snir", name, re.IGNORECASE)]
    directed = [name for name in fitting if (keys.direction or "ul").lower() in words(name).split()]
    fitting = directed if directed or keys.direction else fitting
    if len(fitting) != 1:
        raise DataError(f"{file.path} has the vectors {listing(fitting or names)}. Choose the SINR with channel.sinr.")
    return fitting[0]
