"""``data=file``: detects the format of a user's data file, and calls its reader in ``data/formats``."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fedwireless.core.errors import ConfigError, DataError
from fedwireless.core.options import option
from fedwireless.data.dataset import Contents, Dataset, Target
from fedwireless.data.formats.arff import looks_like_arff, read_arff
from fedwireless.data.formats.array_data import ArrayKeys, read_idx_files, read_npz, scale_of
from fedwireless.data.formats.csv_data import LABEL_NAMES, Choices, contents_of_tables
from fedwireless.data.formats.folders import folder_error
from fedwireless.data.formats.frames import frame_format, read_any_table
from fedwireless.data.formats.idx import is_idx
from fedwireless.data.formats.kinds import ZIP_MAGIC
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.leaf import NotLeaf, looks_like_json, read_leaf
from fedwireless.data.formats.libsvm import looks_like_libsvm, read_libsvm
from fedwireless.data.formats.npz import Archive
from fedwireless.data.formats.side_files import SideFiles, is_file_name
from fedwireless.data.formats.table import Table
from fedwireless.data.formats.text import MAX_GB, InputFile
from fedwireless.data.lookalikes import with_lookalikes_joined
from fedwireless.data.replacing import Replacer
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

_TABLE_FORMATS = ("csv", "arff", "parquet", "xlsx")

_LAYOUT_KEYS = ("header", "delimiter", "skip_rows")
_TEXT_KEYS = ("decimal", "encoding")
_TABLE_KEYS = ("drop", "categorical", "missing", "row_index", "sheet", *_LAYOUT_KEYS)
_ARRAY_KEYS = ("features", "test_features")
_SIDE_FILE_KEYS = ("label", "test_label", "owner")
_KEYS_WITHOUT_MEANING = {
    "csv": _ARRAY_KEYS,
    "arff": (*_ARRAY_KEYS, *_LAYOUT_KEYS, "decimal", "sheet"),
    "parquet": (*_ARRAY_KEYS, *_LAYOUT_KEYS, *_TEXT_KEYS),
    "xlsx": (*_ARRAY_KEYS, "delimiter", *_TEXT_KEYS),
    "npz": (*_TABLE_KEYS, *_TEXT_KEYS),
    "idx": (*_ARRAY_KEYS, *_TABLE_KEYS, *_TEXT_KEYS),
    "libsvm": (*_ARRAY_KEYS, *_TABLE_KEYS, *_SIDE_FILE_KEYS, "decimal", "literal"),
    "leaf": (*_ARRAY_KEYS, *_TABLE_KEYS, *_SIDE_FILE_KEYS, "decimal"),
}
"""For each format, the keys that are refused unless they have their defaults."""


@dataclass(frozen=True)
class File(Source):
    """Your own data in a CSV, xlsx, Parquet, ARFF, NPZ, IDX, LIBSVM or LEAF file, given by data.path."""

    path: str | None = option(None, "The data file, which may be compressed with gzip, bzip2 or xz.")
    test_path: str | None = option(None, "A test file in the same format. null holds out part of data.path.")
    test_fraction: float = option(
        0.2, "Share of the samples to hold out where there is no test part.", above=0, below=1
    )
    format: Literal["auto", "csv", "xlsx", "parquet", "npz", "idx", "libsvm", "arff", "leaf"] = option(
        "auto", "csv, xlsx, parquet, npz, idx, libsvm, arff or leaf. auto goes by the file's name and content."
    )
    label: int | str | None = option(
        None,
        "The column of the labels, by name or by position from 1; or their NPZ array or file. null takes the column "
        "named label, class, target or y, or else the last; in NPZ, y_train.",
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
    test_label: str | None = option(
        None, "The test labels' file, if data.label is a file; or their NPZ array, by default y_test."
    )
    sheet: int | str | None = option(None, "A workbook's sheet, by name or by position from 1; null is the first.")
    features: str | None = option(None, "The NPZ array of the training samples. null is x_train.")
    test_features: str | None = option(None, "The NPZ array of the test samples. null is x_test, if there is one.")
    owners: Literal["all", "first", "random"] = option(
        "all",
        "Which owners partition=column makes UEs of: all, the first K in sorted order, or a random K in each trial.",
    )
    replace: dict[str, float | None] | None = option(
        None, "Numbers to change in every feature, such as {100:-105}. In a table, {-999:null} makes -999 missing."
    )
    literal: list[str] | str | None = option(
        None, "Labels, owners or categories to take as written, such as [NA]: not as missing, nor as another's twin."
    )
    skip_rows: int | None = option(
        None, "The number of lines above a CSV table and its header. null detects a title.", at_least=0
    )
    row_index: bool | None = option(
        None, "Whether a table's first column only names the rows, and is left out. null: if it has no name."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.path:
            raise ConfigError("data=file needs data.path, the path of your table or arrays.")
        paths = self._paths()
        if len(paths) == 2 and paths[0].resolve() == paths[1].resolve():
            raise ConfigError("data.test_path is the training file. Set it to null to hold out a test part.")
        self._dialect()  # Building it checks data.delimiter and data.decimal.
        Replacer(self.replace)  # And this checks data.replace.

    def idle_keys(self) -> dict[str, str]:
        return {"data.test_fraction": "beside data.test_path."} if self.test_path else {}

    def load(self, target: Target = "class") -> Dataset:
        return replace(super().load(target), owner_choice=self.owners, replacements=self.replace)

    def read(self, target: Target) -> Contents:
        paths = self._paths()
        # The training part, and any test part. Each is one file, or the files of a LEAF folder.
        parts = [self._input_files(path, key) for path, key in zip(paths, ("path", "test_path"), strict=False)]
        files = [part[0] for part in parts]
        kind = self._detect_format(files[0])
        self._refuse_keys_without_meaning(kind)

        replacer = Replacer(self.replace)
        if kind in _TABLE_FORMATS:
            contents = self._read_tables(files, kind, target, replacer)
        else:
            contents = _with_replacements(self._read_arrays(parts, kind, target), replacer, kind)
            contents = with_lookalikes_joined(contents, self._listed_words(), "data.literal")

        notes = [*contents.notes, *replacer.notes(), *self._owner_notes(contents, kind)]
        if contents.test is not None and not self.test_path and self.test_fraction != File.test_fraction:
            notes.append(f"data.test_fraction has no effect, as {paths[0].name} has a test part of its own.")
        return replace(contents, source=f"file:{paths[0].name}", test_fraction=self.test_fraction, notes=tuple(notes))

    def _refuse_keys_without_meaning(self, kind: str) -> None:
        """Refuse a key that is set, and that the format ``kind`` has no use for."""
        has_side_file = any(is_file_name(getattr(self, key)) for key in _SIDE_FILE_KEYS)
        for key in _KEYS_WITHOUT_MEANING[kind]:
            is_for_side_file = has_side_file and key in _TEXT_KEYS
            if getattr(self, key) != getattr(File, key) and not is_for_side_file:
                raise ConfigError(f"data.{key} has no meaning for the {kind.upper()} file {self.path}. Remove it.")

    def _read_arrays(self, parts: list[list[InputFile]], kind: str, target: Target) -> Contents:
        """Read the training part and any test part, in a format that is no table."""
        files = [part[0] for part in parts]
        if kind == "libsvm":
            return read_libsvm([(file.path, file.text(bytes_each=6)) for file in files])
        if kind == "leaf":
            return _read_leaf(parts, self._paths(), target)
        given = (getattr(self, key) for key in ArrayKeys._fields)
        keys = ArrayKeys(*(None if value is None else str(value) for value in given))
        if kind == "idx":
            return read_idx_files(files, target, keys, self._side_files())
        return read_npz([Archive(file) for file in files], target, keys, self._side_files())

    def _owner_notes(self, contents: Contents, kind: str) -> list[str]:
        """Say which owners become UEs, unless the user has named them and takes all."""
        if contents.train.owners is None:
            if self.owners != "all":
                raise ConfigError(f"data.owners={self.owners} needs each row's owner. Name them in data.owner.")
            return []
        count = len(np.unique(contents.train.owners))
        if self.owners != "all":
            which = "the first K, in sorted order" if self.owners == "first" else "a random K in each trial"
            return [
                f"Of the {count:,} owners, partition=column takes {which}; data.owners chooses. The test set and the "
                "scaling come from all."
            ]
        if kind == "leaf":
            return [
                f"LEAF's users are the owners, so partition=column K={count} makes each a UE; data.owners=first or "
                "random takes fewer."
            ]
        return []

    def _listed_words(self) -> set[str]:
        """Return the labels that are taken as they are written."""
        return {str(word) for word in (*(self.classes or ()), *_as_list(self.literal))}

    def _paths(self) -> list[Path]:
        """Return the path of the training data, followed by that of the test data if there is one."""
        return [Path(path).expanduser() for path in (self.path, self.test_path) if path]

    def _input_file(self, path: Path, key: str) -> InputFile:
        """Prepare to read ``path``. Messages name ``key`` as the config key that it came from."""
        return InputFile(path, "data.", self.encoding, self.max_gb, key)

    def _input_files(self, path: Path, key: str) -> list[InputFile]:
        """Return the JSON files in ``path`` if it is one of LEAF's folders, and otherwise the one file at ``path``."""
        if not path.is_dir():
            return [self._input_file(path, key)]
        json_paths = sorted(path.glob("*.json"))
        if not json_paths:
            raise folder_error(path, f"data.{key}")
        return [self._input_file(json_path, key) for json_path in json_paths]

    def _dialect(self) -> Dialect:
        title_fix = " data.skip_rows gives the number of lines to skip."
        return Dialect(self.delimiter, self.decimal, self.header, skip_rows=self.skip_rows, title_fix=title_fix)

    def _side_files(self) -> SideFiles:
        def open_file(key: str) -> InputFile:
            return self._input_file(Path(str(getattr(self, key))).expanduser(), key)

        return SideFiles(open_file, self.decimal, self._listed_words())

    def _detect_format(self, file: InputFile) -> str:
        """Return ``data.format``. For auto, go by the file's first bytes, then its suffixes, and then its text."""
        if self.format != "auto":
            return self.format
        binary_table_format = frame_format(file)
        if binary_table_format:
            return binary_table_format
        if file.start.startswith(ZIP_MAGIC):
            return "npz"
        if is_idx(file):
            return "idx"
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

    def _read_tables(self, files: list[InputFile], kind: str, target: Target, replacer: Replacer) -> Contents:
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

        choices = Choices(
            label=self.label,
            owner=self.owner,
            drop=drop,
            categorical=categorical,
            classes=self._listed_words(),
            missing=self.missing,
            literal=set(_as_list(self.literal)),
            row_index=self.row_index,
            replacer=replacer,
        )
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
        return self._side_files().table(key, features.path, len(features), features)


def _as_list(values: list[Any] | int | str | None) -> list[Any]:
    if isinstance(values, int | str):
        return [values]
    return values or []


def _names_a_file(value: int | str | None, table: Table) -> bool:
    """Whether the value of data.label or data.owner is a file: it is or looks like a path, and names no column."""
    return is_file_name(value) and not table.matches(str(value))


def _with_replacements(contents: Contents, replacer: Replacer, kind: str) -> Contents:
    """Apply ``data.replace`` to the features of a format that is no table, and point out a number that may need it."""
    if replacer.makes_missing:
        raise ConfigError(
            f"Only a table can have missing values, and this is {kind.upper()}. Give data.replace numbers."
        )
    train = replace(contents.train, x=replacer(contents.train.x))
    test = None if contents.test is None else replace(contents.test, x=replacer(contents.test.x))
    auto_scale = scale_of(train.x) if kind in ("npz", "idx") else contents.auto_scale
    notes = contents.notes
    if train.x.ndim == 2 and kind != "libsvm":  # LIBSVM is made for features that are mostly zero.
        notes += tuple(replacer.code_notes(train.x))
    return replace(contents, train=train, test=test, auto_scale=auto_scale, notes=notes)


def _read_leaf(parts: list[list[InputFile]], paths: list[Path], target: Target) -> Contents:
    """Read LEAF's JSON files of the training part and of any test part. The test samples of all users are pooled."""
    try:
        train = read_leaf(parts[0], target, "training")
    except NotLeaf as error:
        is_beside_other_data = paths[0].is_dir() and len(list(paths[0].glob("[!.]*"))) > len(parts[0])
        if is_beside_other_data:  # Then the JSON only describes the folder.
            raise DataError(f"{folder_error(paths[0], 'data.path')} Its JSON is not LEAF's: {error}") from None
        raise
    test = None
    if len(parts) > 1:
        test = replace(read_leaf(parts[1], target, "test"), owners=None)
        check_alike(train, test)

    # FEMNIST stores its images flat, so values between 0 and 1 count as pixels too.
    are_images = train.x.ndim > 2 or (train.x.min() >= 0 and train.x.max() <= 1)
    return Contents("", train, test, auto_scale="global" if are_images else "standard")
