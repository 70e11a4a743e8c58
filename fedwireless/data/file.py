"""A user's own data set."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from fedwireless.core.errors import ConfigError
from fedwireless.core.options import option
from fedwireless.data.dataset import Contents, Target
from fedwireless.data.formats.csv_data import LABEL_NAMES, read_csv
from fedwireless.data.formats.delimited import Dialect, read_table
from fedwireless.data.formats.libsvm import looks_like_libsvm, read_libsvm
from fedwireless.data.formats.npz import ZIP_MAGIC, Archive, read_npz
from fedwireless.data.formats.text import decode, read_bytes
from fedwireless.data.source import Source

_SUFFIXES = {".csv": "csv", ".tsv": "csv", ".npz": "npz", ".libsvm": "libsvm", ".svm": "libsvm"}
_CSV_ONLY = ("label", "drop", "header", "delimiter", "decimal")
_UNUSED = {"csv": (), "npz": (*_CSV_ONLY, "encoding"), "libsvm": (*_CSV_ONLY, "owner")}


@dataclass(frozen=True)
class File(Source):
    """Your own data in a CSV, NPZ or LIBSVM file, given by data.path."""

    path: str | None = option(None, "The data file, which may be compressed with gzip, bzip2 or xz.")
    test_path: str | None = option(None, "A test file in the same format. null holds out part of data.path.")
    test_fraction: float = option(
        0.2, "Share of the samples to hold out where there is no test part.", above=0, below=1
    )
    format: Literal["auto", "csv", "npz", "libsvm"] = option(
        "auto", "csv, npz or libsvm. auto goes by the file's name and content."
    )
    label: int | str | None = option(
        None,
        "CSV column of the labels, by name or by position from 1. null takes the one named label, class, "
        "target or y, or else the last.",
    )
    owner: int | str | None = option(
        None, "CSV column or NPZ array that names each row's owner, for partition=column. Never a feature."
    )
    drop: list[int | str] | int | str | None = option(None, "CSV columns to leave out, such as [id,date].")
    header: bool | None = option(None, "Whether the CSV table starts with column names. null detects it.")
    encoding: str | None = option(None, "Text encoding, such as cp1252. null reads UTF-8, UTF-16 and UTF-32.")
    delimiter: str | None = option(None, "CSV delimiter: comma, semicolon, tab, space or pipe. null detects it.")
    decimal: str | None = option(None, "CSV decimal mark: point or comma. null detects it.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.path:
            raise ConfigError("data=file needs data.path, the path of a CSV, NPZ or LIBSVM file.")
        if len({path.resolve() for path in self._paths()}) < len(self._paths()):
            raise ConfigError("data.test_path is the training file. Set it to null to hold out a test part.")
        self._dialect()

    def idle_keys(self) -> dict[str, str]:
        return {"data.test_fraction": "beside data.test_path."} if self.test_path else {}

    def read(self, target: Target) -> Contents:
        paths = self._paths()
        files = [(path, read_bytes(path, key)) for path, key in zip(paths, ("data.", "data.test_"), strict=False)]
        kind = self._format(*files[0])
        for key in _UNUSED[kind]:
            if getattr(self, key) is not None:
                raise ConfigError(f"data.{key} has no meaning for the {kind.upper()} file {paths[0]}. Remove it.")
        if kind == "npz":
            owner = None if self.owner is None else str(self.owner)
            contents = read_npz([Archive(content, path) for path, content in files], target, owner)
        elif kind == "libsvm":
            contents = read_libsvm([(path, decode(raw, path, self.encoding, "data.")) for path, raw in files])
        else:
            contents = self._read_csv(files, target)
        notes = contents.notes
        if contents.test is not None and not self.test_path and self.test_fraction != File.test_fraction:
            notes += (f"data.test_fraction has no effect, as {paths[0].name} has a test part of its own.",)
        return replace(contents, source=f"file:{paths[0].name}", test_fraction=self.test_fraction, notes=notes)

    def _paths(self) -> list[Path]:
        return [Path(path).expanduser() for path in (self.path, self.test_path) if path]

    def _dialect(self) -> Dialect:
        return Dialect(self.encoding, self.delimiter, self.decimal, self.header)

    def _format(self, path: Path, content: bytes) -> str:
        if self.format != "auto":
            return self.format
        if content.startswith(ZIP_MAGIC):
            return "npz"
        for suffix in reversed(path.suffixes):
            if suffix.lower() in _SUFFIXES:
                return _SUFFIXES[suffix.lower()]
        return "libsvm" if looks_like_libsvm(decode(content, path, self.encoding, "data.")) else "csv"

    def _read_csv(self, files: list[tuple[Path, bytes]], target: Target) -> Contents:
        drop = [self.drop] if isinstance(self.drop, int | str) else self.drop or []
        names = [name for name in (self.label, self.owner, *drop, *LABEL_NAMES) if isinstance(name, str)]
        tables = [read_table(content, path, self._dialect(), names) for path, content in files]
        classes = {str(name) for name in self.classes or ()}
        return read_csv(tables, target, self.label, self.owner, drop, classes)
