"""Reading the output vectors of OMNeT++, from its result files or from the CSV that scavetool exports."""

import io
import re
import shlex
from typing import NamedTuple

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.data.formats.table import Table, table_from_arrays
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing
from fedwireless.data.logs.columns import as_words
from fedwireless.data.logs.keys import TraceKeys


class _Vector(NamedTuple):
    """The time series of one statistic, called ``name``, that one module of the simulation recorded."""

    module: str
    name: str
    times: np.ndarray
    values: np.ndarray


def looks_like_omnet(file: InputFile) -> bool:
    """Whether a file starts like an export of scavetool, or like a result file of OMNeT++."""
    first_line = file.start.partition(b"\n")[0]
    is_export = b"vectime" in first_line and b"vecvalue" in first_line
    return is_export or bool(re.match(rb"version \d\r?\nrun ", file.start))


def read_vectors(file: InputFile, keys: TraceKeys) -> Table:
    """Read the vectors of SINR as a log whose three columns are the time, the module (a UE) and the value."""
    if keys.time is not None or keys.ue is not None:
        raise ConfigError(f"channel.time and channel.ue have no meaning for the vectors in {file.path}. Remove them.")
    if keys.connected is not None and str(keys.connected).lower() != "none":
        raise ConfigError(f"channel.connected names a column, and {file.path} holds vectors. Use channel.missing.")
    import pandas as pd

    text = file.text(bytes_each=12)
    try:
        vectors = _parse_result_file(text) if text.startswith("version") else _parse_export(text)
    except (ValueError, KeyError, IndexError) as error:
        raise DataError(f"{file.path} is damaged, or does not hold OMNeT++ vectors: {error}") from error
    vectors = [vector for vector in vectors if len(vector.times)]
    statistics = list(dict.fromkeys(vector.name for vector in vectors))
    name = _choose_statistic(statistics, file, keys)
    vectors = [vector for vector in vectors if vector.name == name]
    if any(len(vector.times) != len(vector.values) for vector in vectors):
        raise DataError(f"{file.path} is damaged: a vector of {name} has more or fewer times than values.")

    lengths = [len(vector.times) for vector in vectors]
    modules = pd.Categorical([vector.module for vector in vectors]).repeat(lengths)
    times = np.concatenate([vector.times for vector in vectors])
    values = np.concatenate([vector.values for vector in vectors])
    return table_from_arrays(file.path, ["time", "module", name], [times, modules, values], file.prefix)


def _parse_export(text: str) -> list[_Vector]:
    """Parse scavetool's CSV, in which one row holds a whole vector, with spaces between its numbers."""
    import pandas as pd

    rows = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)[["module", "name", "vectime", "vecvalue"]]
    return [
        _Vector(module, name, np.array(times.split(), float), np.array(values.split(), float))
        for module, name, times, values in rows.fillna("").to_numpy()
    ]


def _parse_result_file(text: str) -> list[_Vector]:
    """Parse a .vec file, with declarations "vector NUMBER MODULE NAME" and samples "NUMBER [EVENT] TIME VALUE"."""
    declared: dict[str, tuple[str, str]] = {}
    samples: dict[str, list[list[str]]] = {}
    for line in text.split("\n"):
        if line.startswith("vector "):
            number, module, name = shlex.split(line)[1:4]
            declared[number] = (module, name)
            samples[number] = []
        elif line[:1].isdigit():
            number, *cells = line.split()
            samples[number].append(cells[-2:])
    vectors = []
    for number, (module, name) in declared.items():
        times, values = np.array(samples[number], float).reshape(-1, 2).T
        vectors.append(_Vector(module, name, times, values))
    return vectors


def _choose_statistic(names: list[str], file: InputFile, keys: TraceKeys) -> str:
    """Choose the statistic that ``channel.sinr`` names, or else the one called SINR. The uplink's is preferred."""
    if keys.sinr is not None:
        fitting = [name for name in names if keys.sinr in (name, name.partition(":")[0])]
    else:
        fitting = [name for name in names if re.search("si?nr|snir", name, re.IGNORECASE)]
    direction = (keys.direction or "ul").lower()
    in_direction = [name for name in fitting if direction in as_words(name).split()]
    if in_direction or keys.direction:
        fitting = in_direction
    if len(fitting) != 1:
        raise DataError(f"{file.path} has the vectors {listing(fitting or names)}. Choose the SINR with channel.sinr.")
    return fitting[0]
