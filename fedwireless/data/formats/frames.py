"""Reading Parquet files and Excel workbooks through pandas, and choosing the reader for a table."""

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
from fedwireless.data.formats.delimited import read_csv_table
from fedwireless.data.formats.kinds import ZIP_MAGIC
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.table import Table, table_from_arrays
from fedwireless.data.formats.text import InputFile
from fedwireless.data.labels import listing

# These estimate the memory that reading takes.
_BYTES_PER_PARQUET_CELL = 24
_BYTES_PER_XML_BYTE = 4


def frame_format(file: InputFile) -> str | None:
    """Return ``parquet`` or ``xlsx`` if the file's content is in that format, and else None."""
    if file.start.startswith((b"PAR1\x00", b"PAR1\x15")):
        return "parquet"
    if file.start.startswith(ZIP_MAGIC):
        with suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
            if "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(file.content())).namelist():
                return "xlsx"
    return None


def read_any_table(
    file: InputFile,
    dialect: Dialect,
    known_names: Collection[str] = (),
    sheet: int | str | None = None,
    assume_decimal: bool = False,
) -> Table:
    """Read the table in a CSV file, a Parquet file or a workbook.

    ``sheet`` chooses a workbook's sheet, by name or by position from 1. The other arguments are those of
    ``read_csv_table``.
    """
    kind = frame_format(file)
    if kind == "xlsx":
        return _read_workbook(file, sheet, dialect, known_names)
    if sheet is not None:
        raise ConfigError(f"{file.prefix}sheet has no meaning for {file.path}, which is no workbook. Remove it.")
    if kind == "parquet":
        return _read_parquet(file)
    return read_csv_table(file, dialect, known_names, assume_decimal)


def _read_parquet(file: InputFile) -> Table:
    """Read a Parquet file. Its index becomes a column only if it has a name that no column has."""
    with _reading(file, "Parquet", "pyarrow"):
        import pandas as pd
        from pyarrow import parquet

        content = io.BytesIO(file.content())
        metadata = parquet.read_metadata(content)
        file.check_memory(_BYTES_PER_PARQUET_CELL * metadata.num_rows * metadata.num_columns)
        frame = pd.read_parquet(content, engine="pyarrow")
        keeps_index = all(frame.index.names) and not set(frame.index.names) & set(frame.columns)
        frame = frame.reset_index(drop=not keeps_index)
    if frame.empty:
        raise DataError(f"{file.path} has no rows of data.")
    names = [str(name).strip() for name in frame.columns]
    columns = [_column_array(file, column) for _, column in frame.items()]
    return table_from_arrays(file.path, names, columns, file.prefix)


def _column_array(file: InputFile, column: Any) -> Any:
    """Convert a pandas Series to an array of numbers, or else to a Categorical of text."""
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
    """Read one sheet of a workbook by way of CSV text, so that it too may have a title above its table."""
    with _reading(file, "xlsx", "openpyxl"):
        import pandas as pd

        content = io.BytesIO(file.content())
        file.check_memory(_BYTES_PER_XML_BYTE * sum(part.file_size for part in zipfile.ZipFile(content).infolist()))
        book = pd.ExcelFile(content, engine="openpyxl")
        names = book.sheet_names
        name = _sheet_name(file, names, sheet)
        cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
    cells = cells.loc[:, (cells != "").any().cummax()]  # A table need not start in the first column.
    text = cells.to_csv(sep="\t", header=False, index=False, lineterminator="\n")
    table = read_csv_table(file.with_text(text), replace(dialect, delimiter="tab", decimal="point"), known_names)
    if sheet is not None or len(names) == 1:
        return table
    note = f"Reading the sheet '{name}' of {file.path.name}, which has {listing(names)}; {file.prefix}sheet chooses."
    return replace(table, notes=(note, *table.notes))


def _sheet_name(file: InputFile, names: list[str], sheet: int | str | None) -> str:
    """Find the sheet that ``sheet`` gives by name or by position from 1. None gives the first."""
    if str(sheet) in names:
        return str(sheet)
    if sheet is None:
        return names[0]
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return names[sheet - 1]
    raise ConfigError(f"{file.prefix}sheet={sheet} is not in {file.path}. Its sheets are {listing(names)}.")


@contextmanager
def _reading(file: InputFile, kind: str, package: str) -> Iterator[None]:
    """Check that the optional ``package`` is installed, and turn the errors that it raises into a DataError."""
    if not importlib.util.find_spec(package):
        raise DataError(
            f'{file.path} is {kind}, which needs the extra "tables". Run: pip install ".[tables]" in a clone, or: '
            f"pip install {package}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # These concern styles and other parts without data.
            yield
    except (FedWirelessError, MemoryError):
        raise
    except Exception as error:  # Both libraries raise many kinds of error for a damaged file.
        reason = str(error).partition("\n")[0]
        raise DataError(f"{file.path} is damaged, or is not {kind}: {reason}") from error
