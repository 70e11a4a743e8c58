"""Parquet files and Excel workbooks, through pandas."""

import importlib.util
import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fedwireless.core.errors import ConfigError, DataError, FedWirelessError
from fedwireless.data.formats.delimited import read_table
from fedwireless.data.formats.kinds import ZIP_MAGIC
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.table import Table, table_of
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing

_BYTES_A_CELL, _BYTES_A_BYTE_OF_XML = 24, 4


def frame_format(file: InputFile) -> str | None:
    """``parquet`` or ``xlsx``, by the content."""
    if file.start.startswith((b"PAR1\x00", b"PAR1\x15")):
        return "parquet"
    if file.start.startswith(ZIP_MAGIC):
        with suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
            return "xlsx" if "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(file.content())).namelist() else None
    return None


def read_any_table(
    file: InputFile,
    dialect: Dialect,
    known_names: Collection[str] = (),
    sheet: int | str | None = None,
    likely_mark: bool = False,
) -> Table:
    """The table in a CSV file, a Parquet file or a workbook."""
    kind = frame_format(file)
    if kind == "xlsx":
        return _read_workbook(file, sheet, dialect, known_names)
    if sheet is not None:
        raise ConfigError(f"{file.prefix}sheet has no meaning for {file.path}, which is no workbook. Remove it.")
    return _read_parquet(file) if kind else read_table(file, dialect, known_names, likely_mark)


def _read_parquet(file: InputFile) -> Table:
    """An index counts as a column only if it has a name."""
    with _reading(file, "Parquet", "pyarrow"):
        import pandas as pd
        from pyarrow import parquet

        content = io.BytesIO(file.content())
        size = parquet.read_metadata(content)
        file.check_memory(_BYTES_A_CELL * size.num_rows * size.num_columns)
        frame = pd.read_parquet(content, engine="pyarrow")
        frame = frame.reset_index(drop=not all(frame.index.names) or bool(set(frame.index.names) & set(frame.columns)))
    if frame.empty:
        raise DataError(f"{file.path} has no rows of data.")
    names = [str(name).strip() for name in frame.columns]
    return table_of(file.path, names, [_cells(file, column) for _, column in frame.items()], file.prefix)


def _cells(file: InputFile, column: Any) -> Any:
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    known = column.dropna()
    if len(known) and isinstance(known.iloc[0], np.ndarray | list | dict | bytes):
        raise DataError(
            f"{file.path}: each cell of '{column.name}' holds several values or bytes. Give each value a column, or "
            "pass arrays in Python."
        )
    return column.astype(str).where(column.notna(), "").astype("category").array


def _read_workbook(file: InputFile, sheet: int | str | None, dialect: Dialect, known_names: Collection[str]) -> Table:
    """One sheet, by its name or its position from 1. It may have a title above its table, as CSV may."""
    with _reading(file, "xlsx", "openpyxl"):
        import pandas as pd

        content = io.BytesIO(file.content())
        file.check_memory(_BYTES_A_BYTE_OF_XML * sum(part.file_size for part in zipfile.ZipFile(content).infolist()))
        book = pd.ExcelFile(content, engine="openpyxl")
        names = book.sheet_names
        name = _sheet_name(file, names, sheet)
        cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    cells = cells.loc[:, (cells != "").any().cummax()]  # A table need not start in the first column.
    text = cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    table = read_table(file.with_text(text), replace(dialect, delimiter="tab", decimal="point"), known_names)
    note = f"Reading the sheet '{name}' of {file.path.name}, which has {listing(names)}; {file.prefix}sheet chooses."
    return replace(table, notes=(note,) * (sheet is None and len(names) > 1) + table.notes)


def _sheet_name(file: InputFile, names: list[str], sheet: int | str | None) -> str:
    if str(sheet) in names:
        return str(sheet)
    if sheet is None or (isinstance(sheet, int) and 1 <= sheet <= len(names)):
        return names[(sheet or 1) - 1]
    raise ConfigError(f"{file.prefix}sheet={sheet} is not in {file.path}. Its sheets are {listing(names)}.")


@contextmanager
def _reading(file: InputFile, kind: str, package: str) -> Iterator[None]:
    if not importlib.util.find_spec(package):
        raise DataError(
            f'{file.path} is {kind}, which needs the extra "tables". Run: pip install ".[tables]" in a clone, or: '
            f"pip install {package}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Of styles and other parts that hold no data.
            yield
    except (FedWirelessError, MemoryError):
        raise
    except Exception as error:  # Both libraries raise many kinds for damage.
        raise DataError(f"{file.path} is damaged, or is not {kind}: {str(error).partition(chr(10))[0]}") from error
