"""``data=file``: detects the format of a user's data file, and calls its reader in ``data/formats``."""

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Literal

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.data.dataset import Contents, Target
from fedwireless.data.formats.arff import looks_like_arff, read_arff
from fedwireless.data.formats.csv_data import LABEL_NAMES, Choices, contents_of_tables
from fedwireless.data.formats.frames import frame_format, read_any_table
from fedwireless.data.formats.kinds import ZIP_MAGIC
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.leaf import looks_like_json, read_leaf
from fedwireless.data.formats.libsvm import looks_like_libsvm, read_libsvm
from fedwireless.data.formats.npz import Archive, read_npz
from fedwireless.data.formats.side_files import read_side_file
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import MAX_GB, InputFile
from fedwireless.data.sources.arrays import check_alike
from fedwireless.data.sources.base import Source

_FORMAT_OF_SUFFIX = {
    ".csv": "csv",
    ".tsv": "csv",
    ".npz": "npz",
    ".libsvm": "libsvm",
    ".svm": "libsvm",
    ".arff": "arff",
    ".json": "leaf",
}

_DIALECT_KEYS = ("header", "delimiter", "decimal")
_TABLE_KEYS = ("label", "test_label", "drop", "categorical", "missing", "sheet", *_DIALECT_KEYS)
_KEYS_WITHOUT_MEANING = {
    "csv": (),
    "arff": (*_DIALECT_KEYS, "sheet"),
    "npz": (*_TABLE_KEYS, "encoding"),
    "parquet": (*_DIALECT_KEYS, "encoding"),
    "xlsx": ("delimiter", "decimal", "encoding"),
    "libsvm": (*_TABLE_KEYS, "owner"),
    "leaf": (*_TABLE_KEYS, "owner"),
}
"""For each format, the keys that are refused unless they have their defaults."""

_FILE_PATH = re.compile(r"[/\\].*\.\w+$")  # Text with a folder separator, and a suffix at its end.


@dataclass(frozen=True)
class File(Source):
    """Your own data in a CSV, xlsx, Parquet, ARFF, NPZ, LIBSVM or LEAF file, given by data.path."""

    path: str | None = option(None, "The data file, which may be compressed with gzip, bzip2 or xz.")
    test_path: str | None = option(None, "A test file in the same format. null holds out part of data.path.")
    test_fraction: float = option(
        0.2, "Share of the samples to hold out where there is no test part.", above=0, below=1
    )
    format: Literal["auto", "csv", "xlsx", "parquet", "npz", "libsvm", "arff", "leaf"] = option(
        "auto", "csv, xlsx, parquet, npz, libsvm, arff or leaf. auto goes by the file's name and content."
    )
    label: int | str | None = option(
        None,
        "The column of the labels, by name or by position from 1; or their file. null takes the column named label, "
        "class, target or y, or else the last.",
    )
    owner: int | str | None = option(
        None, "The column, NPZ array or file that names each row's owner, for partition=column. Never a feature."
    )
    drop: list[int | str] | int | str | None = option(None, "CSV columns to leave out, such as [id,date].")
    header: bool | None = option(None, "Whether the CSV table starts with column names. null detects it.")
    encoding: str | None = option(None, "Text encoding, such as cp1252. null reads UTF-8, UTF-16 and UTF-32.")
    delimiter: str | None = option(None, "CSV delimiter: comma, semicolon, tab, space or pipe. null detects it.")
    decimal: str | None = option(None, "CSV decimal mark: point or comma. null detects it.")
    categorical: list[int | str] | int | str | None = option(None, "Columns to take as categories, whatever they hold.")
    missing: Literal["fill", "drop", "error"] = option(
        "fill", "For a table's missing values: fill from the training rows, drop their rows, or error."
    )
    max_gb: float = option(MAX_GB, "Most memory that reading a file may take, in GB.", above=0)
    _: KW_ONLY
    test_label: str | None = option(None, "The file of the labels of data.test_path, if data.label is a file.")
    sheet: int | str | None = option(None, "A workbook's sheet, by name or by position from 1; null is the first.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.path:
            raise ConfigError("data=file needs data.path, the path of your table or arrays.")
        paths = self._paths()
        if len(paths) == 2 and paths[0].resolve() == paths[1].resolve():
            raise ConfigError("data.test_path is the training file. Set it to null to hold out a test part.")
        self._dialect()  # Building it checks data.delimiter and data.decimal.

    def idle_keys(self) -> dict[str, str]:
        return {"data.test_fraction": "beside data.test_path."} if self.test_path else {}

    def read(self, target: Target) -> Contents:
        paths = self._paths()
        # The training part, and any test part. Each is one file, or the files of a LEAF folder.
        parts = [self._input_files(path, key) for path, key in zip(paths, ("path", "test_path"), strict=False)]
        files = [part[0] for part in parts]
        kind = self._detect_format(files[0])
        for key in _KEYS_WITHOUT_MEANING[kind]:
            if getattr(self, key) != getattr(File, key):
                raise ConfigError(f"data.{key} has no meaning for the {kind.upper()} file {paths[0]}. Remove it.")

        if kind == "npz":
            owner = None if self.owner is None else str(self.owner)
            contents = read_npz([Archive(file) for file in files], target, owner)
        elif kind == "libsvm":
            contents = read_libsvm([(file.path, file.text(bytes_each=6)) for file in files])
        elif kind == "leaf":
            contents = _read_leaf(parts, target)
        else:
            contents = self._read_tables(files, kind, target)

        notes = contents.notes
        if contents.test is not None and not self.test_path and self.test_fraction != File.test_fraction:
            notes += (f"data.test_fraction has no effect, as {paths[0].name} has a test part of its own.",)
        return replace(contents, source=f"file:{paths[0].name}", test_fraction=self.test_fraction, notes=notes)

    def _paths(self) -> list[Path]:
        """Return the path of the training data, followed by that of the test data if there is one."""
        return [Path(path).expanduser() for path in (self.path, self.test_path) if path]

    def _input_file(self, path: Path, key: str) -> InputFile:
        """Prepare to read ``path``. Messages name ``key`` as the config key that it came from."""
        return InputFile(path, "data.", self.encoding, self.max_gb, key)

    def _input_files(self, path: Path, key: str) -> list[InputFile]:
        """Return the JSON files in ``path`` if it is one of LEAF's folders, and otherwise the one file at ``path``."""
        json_paths = sorted(path.glob("*.json")) if path.is_dir() else []
        if json_paths:
            return [self._input_file(json_path, key) for json_path in json_paths]
        return [self._input_file(path, key)]

    def _dialect(self) -> Dialect:
        return Dialect(self.delimiter, self.decimal, self.header)

    def _detect_format(self, file: InputFile) -> str:
        """Return ``data.format``. For auto, go by the file's first bytes, then its suffixes, and then its text."""
        if self.format != "auto":
            return self.format
        binary_table_format = frame_format(file)
        if binary_table_format:
            return binary_table_format
        if file.start.startswith(ZIP_MAGIC):
            return "npz"
        for suffix in reversed(file.path.suffixes):
            if suffix.lower() in _FORMAT_OF_SUFFIX:
                return _FORMAT_OF_SUFFIX[suffix.lower()]

        start = next(file.blocks(longest_line=float("inf")))[:100_000]
        if looks_like_arff(start):
            return "arff"
        if looks_like_json(start):
            return "leaf"
        if looks_like_libsvm(start):
            return "libsvm"
        return "csv"

    def _read_tables(self, files: list[InputFile], kind: str, target: Target) -> Contents:
        """Read a training table and any test table, in the format CSV, xlsx, Parquet or ARFF."""
        drop = _as_list(self.drop)
        categorical = _as_list(self.categorical)
        if kind == "arff":
            parsed = [read_arff(file) for file in files]
            tables = [table for table, _ in parsed]
            _, nominal_columns = parsed[0]
        else:
            # Names that are expected in the header help to find it.
            mentioned = (self.label, self.owner, *drop, *categorical, *LABEL_NAMES)
            known_names = [column for column in mentioned if isinstance(column, str)]
            tables = [read_any_table(file, self._dialect(), known_names, self.sheet) for file in files]
            nominal_columns = []

        classes = {str(name) for name in self.classes or ()}
        choices = Choices(self.label, self.owner, drop, categorical, classes, self.missing)
        return contents_of_tables(tables, target, self._with_side_files(choices, tables), nominal_columns)

    def _with_side_files(self, choices: Choices, tables: Sequence[Table]) -> Choices:
        """Add the labels or the owners to ``choices`` as tables, if data.label or data.owner names a file."""
        is_label_file = _names_a_file(self.label, tables[0])
        needs_test_label = is_label_file and len(tables) > 1
        if bool(self.test_label) != needs_test_label:
            raise ConfigError("data.test_label, data.test_path and a file as data.label go together. Give all three.")

        if is_label_file:
            label_tables = [self._read_side_file("label", tables[0])]
            if needs_test_label:
                label_tables.append(self._read_side_file("test_label", tables[1]))
            choices = choices._replace(label=None, label_tables=label_tables)
        if _names_a_file(self.owner, tables[0]):
            choices = choices._replace(owner=None, owner_table=self._read_side_file("owner", tables[0]))
        return choices

    def _read_side_file(self, key: str, features: Table) -> Table:
        """Read the file that the option ``key`` names. It has an entry for each row of ``features``."""
        path = Path(getattr(self, key)).expanduser()
        return read_side_file(self._input_file(path, key), features, self.decimal)


def _as_list(columns: list[int | str] | int | str | None) -> list[int | str]:
    if isinstance(columns, int | str):
        return [columns]
    return columns or []


def _names_a_file(value: int | str | None, table: Table) -> bool:
    """Whether the value of data.label or data.owner is a file: it is or looks like a path, and names no column."""
    if not isinstance(value, str):
        return False
    if not (_FILE_PATH.search(value) or os.path.isfile(value)):
        return False
    return not table.matches(value)


def _read_leaf(parts: list[list[InputFile]], target: Target) -> Contents:
    """Read LEAF's JSON files of the training part and of any test part. The test samples of all users are pooled."""
    train = read_leaf(parts[0], target, "training")
    test = None
    if len(parts) > 1:
        test = replace(read_leaf(parts[1], target, "test"), owners=None)
        check_alike(train, test)
    assert train.owners is not None
    note = f"LEAF's users are the owners, so partition=column K={len(set(train.owners))} makes each a UE."

    # FEMNIST stores its images flat, so values between 0 and 1 count as pixels too.
    are_images = train.x.ndim > 2 or (train.x.min() >= 0 and train.x.max() <= 1)
    return Contents("", train, test, notes=(note,), auto_scale="global" if are_images else "standard")
