"""Explaining what to do with a folder that was given where a data file is expected."""

from collections.abc import Collection
from itertools import islice
from pathlib import Path

from fedwireless.core.errors import DataError
from fedwireless.data.labels import listing

_IMAGE_SUFFIXES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
_DATA_SUFFIXES = {".arff", ".csv", ".dat", ".data", ".libsvm", ".npz", ".parquet", ".svm", ".tsv", ".txt", ".xlsx"}
_MOST_ENTRIES = 1000  # Only this many files and folders are looked at.


def folder_error(folder: Path, key: str) -> DataError:
    """Build the error for a folder that is not LEAF's. ``key`` is the config key that named it."""
    entries = sorted(islice(folder.rglob("[!.]*"), _MOST_ENTRIES))
    files = [path for path in entries if path.is_file()]
    images = _with_suffix(files, _IMAGE_SUFFIXES)
    data_files = _with_suffix(files, _DATA_SUFFIXES)
    json_files = _with_suffix(files, {".json"})

    def shown(paths: list[Path]) -> str:
        return listing([path.relative_to(folder).as_posix() for path in paths], 4)

    if not files:
        return DataError(f"{folder} is a folder without files. Check {key}.")
    if len(images) > len(data_files):
        return DataError(
            f"{folder} is a folder of images, and data=file reads one file. With a subfolder for each class, use "
            f"data=torchvision.datasets.ImageFolder data.root={folder}."
        )
    if len(data_files) > 1:
        return DataError(
            f"{folder} is a folder of data files ({shown(data_files)}), and data=file reads one. Name it in {key}. If "
            'each is a UE\'s, read them in Python and pass data={"clients": [(x, y), ...]}, or join them into one '
            "table with a column for data.owner."
        )
    if json_files and not data_files and all(path.parent != folder for path in json_files):
        return DataError(
            f"{folder} has its JSON files in subfolders ({shown(json_files)}). If they are LEAF's, name the training "
            "folder in data.path, and the test folder in data.test_path."
        )
    return DataError(f"{folder} is a folder, which holds {shown(files)}. Name one data file in {key}.")


def _with_suffix(files: list[Path], suffixes: Collection[str]) -> list[Path]:
    """Keep the files that have one of ``suffixes``, also before that of a compression."""
    return [path for path in files if any(suffix.lower() in suffixes for suffix in path.suffixes)]
