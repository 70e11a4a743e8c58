"""A user's own data set."""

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
from fedwireless.data.formats.csv_data import LABEL_NAMES, Choices, read_csv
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

_SUFFIXES = {".csv": "csv", ".tsv": "csv", ".npz": "npz", ".libsvm": "libsvm", ".svm": "libsvm"}
_SUFFIXES |= {".arff": "arff", ".json": "leaf"}
_DIALECT = ("header", "delimiter", "decimal")
_TABLES_ONLY = ("label", "test_label", "drop", "categorical", "missing", "sheet", *_DIALECT)
_UNUSED = {"csv": (), "arff": (*_DIALECT, "sheet"), "npz": (*_TABLES_ONLY, "encoding")}
_UNUSED |= {"parquet": (*_DIALECT, "encoding"), "xlsx": ("delimiter", "decimal", "encoding")}
_UNUSED |= dict.fromkeys(("libsvm", "leaf"), (*_TABLES_ONLY, "owner"))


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
        if len({path.resolve() for path in self._paths()}) < len(self._paths()):
            raise ConfigError("data.test_path is the training file. Set it to null to hold out a test part.")
        self._dialect()

    def idle_keys(self) -> dict[str, str]:
        return {"data.test_fraction": "beside data.test_path."} if self.test_path else {}

    def read(self, target: Target) -> Contents:
        paths = self._paths()
        parts = [self._files(path, key) for path, key in zip(paths, ("path", "test_path"), strict=False)]
        files, kind = [part[0] for part in parts], self._format(parts[0][0])
        for key in _UNUSED[kind]:
            if getattr(self, key) != getattr(File, key):
                raise ConfigError(f"data.{key} has no meaning for the {kind.upper()} file {paths[0]}. Remove it.")
        if kind == "npz":
            contents = read_npz(list(map(Archive, files)), target, None if self.owner is None else str(self.owner))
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
        return [Path(path).expanduser() for path in (self.path, self.test_path) if path]

    def _files(self, path: Path, key: str) -> list[InputFile]:
        """The file, or those of one of LEAF's folders."""
        paths = sorted(path.glob("*.json")) if path.is_dir() else []
        return [InputFile(one, "data.", self.encoding, self.max_gb, key) for one in paths or [path]]

    def _dialect(self) -> Dialect:
        return Dialect(self.delimiter, self.decimal, self.header)

    def _format(self, file: InputFile) -> str:
        if self.format != "auto":
            return self.format
        if file.start.startswith(ZIP_MAGIC) or frame_format(file):
            return frame_format(file) or "npz"
        for suffix in reversed(file.path.suffixes):
            if suffix.lower() in _SUFFIXES:
                return _SUFFIXES[suffix.lower()]
        start = next(file.blocks(longest_line=float("inf")))[:100_000]
        tests = {"arff": looks_like_arff, "leaf": looks_like_json, "libsvm": looks_like_libsvm}
        return next((kind for kind, fits in tests.items() if fits(start)), "csv")

    def _read_tables(self, files: list[InputFile], kind: str, target: Target) -> Contents:
        drop, categorical = (
            [key] if isinstance(key, int | str) else key or [] for key in (self.drop, self.categorical)
        )
        classes = {str(name) for name in self.classes or ()}
        choices, nominal = Choices(self.label, self.owner, drop, categorical, classes, self.missing), list[int]()
        if kind == "arff":
            tables, (nominal, *_) = zip(*map(read_arff, files), strict=True)
        else:
            names = [own for own in (self.label, self.owner, *drop, *categorical, *LABEL_NAMES) if isinstance(own, str)]
            tables = tuple(read_any_table(file, self._dialect(), names, self.sheet) for file in files)
        return read_csv(tables, target, self._with_side_files(choices, tables), nominal)

    def _with_side_files(self, choices: Choices, tables: Sequence[Table]) -> Choices:
        """A label or an owner that names no column may name a file."""

        def is_file(value: int | str | None) -> bool:
            looks_like_one = isinstance(value, str) and (re.search(r"[/\\].*\.\w+$", value) or os.path.isfile(value))
            return bool(looks_like_one) and not tables[0].matches(str(value))

        def read(key: str, features: Table) -> Table:
            file = InputFile(Path(getattr(self, key)).expanduser(), "data.", self.encoding, self.max_gb, key)
            return read_side_file(file, features, self.decimal)

        if bool(self.test_label) != (is_file(self.label) and len(tables) > 1):
            raise ConfigError("data.test_label, data.test_path and a file as data.label go together. Give all three.")
        if is_file(self.label):
            choices = choices._replace(label=None, label_tables=list(map(read, ("label", "test_label"), tables)))
        return choices._replace(owner=None, owner_table=read("owner", tables[0])) if is_file(self.owner) else choices


def _read_leaf(parts: list[list[InputFile]], target: Target) -> Contents:
    train = read_leaf(parts[0], target, "training")
    test = replace(read_leaf(parts[1], target, "test"), owners=None) if parts[1:] else None
    if test is not None:
        check_alike(train, test)
    assert train.owners is not None
    note = f"LEAF's users are the owners, so partition=column K={len(set(train.owners))} makes each a UE."
    is_pixels = train.x.min() >= 0 and train.x.max() <= 1  # As in FEMNIST, whose images are flat.
    return Contents(
        "", train, test, notes=(note,), auto_scale="global" if is_pixels or train.x.ndim > 2 else "standard"
    )
