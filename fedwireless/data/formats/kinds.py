"""Recognising from its first bytes that a file is not what the user takes it for."""

import codecs
import re

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")

IDX_MAGIC = rb"\x00\x00[\x08\x09\x0b-\x0e][\x01-\x08]"
"""The start of an IDX file: two zeros, the code of its number type, and its number of axes."""

_BYTES_TO_MATCH = 2000
_MOST_CONTROL_BYTES = 0.02  # Text has hardly any, and random bytes have a tenth.

# Both tables map a pattern of first bytes to the end of the message "FILE is ...".
_FAILED_DOWNLOADS = {
    rb"version https://git-lfs": "a Git LFS pointer, and not the data. Run `git lfs pull`, or download the raw file",
    rb"(\.\./)*/?(\.git/)?annex/objects/": "a git-annex pointer, and not the data. Run `git annex get`",
    rb"(?is)\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype html|html|head)\b": (
        "a web page, and not the data. Download the raw file, and not the page that shows it"
    ),
    rb"(?i)\s*40[34]: (not found|forbidden)\s*$": "a web server's error, and not the data. Download it again",
}
_OTHER_FORMATS = {
    rb"\x93NUMPY": "a single NumPy array. Save it with numpy.savez",
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never loaded. Save it as NPZ or CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet in Excel's old format. Save it as xlsx or CSV",
    IDX_MAGIC: "an IDX file, as MNIST has, and not text. Give it as data.path, and its labels' file as data.label",
    rb"\x89HDF": "an HDF5 file, which is not read. Save its arrays as NPZ, or its table as Parquet",
    rb"MATLAB \d": "a MATLAB file. Save it as NPZ or CSV",
    rb"PAR1[\x00\x15]": "a Parquet file, and not text",
    rb"ARROW1\0|FEA1\0": "a Feather or Arrow file. Save it as Parquet",
    rb"SQLite format 3\0": "an SQLite database. Export its table as CSV",
    rb"%PDF-\d": "a PDF document. Save the table as CSV",
    rb"\x89PNG|\xff\xd8\xff": "an image. For a folder of images, use data=torchvision.datasets.ImageFolder",
    rb"\xd4\xc3\xb2\xa1|\n\r\r\n.{4}M<\+": "a packet capture. Export its fields as CSV",
    rb"PK\x03\x04": "a ZIP archive or a workbook, and not text",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": "an archive. Unpack it",
    rb"\s*<\?xml": "an XML document. Save the table as CSV",
}


def diagnose_failed_download(start: bytes) -> str | None:
    """If a file's first bytes show a failed download, say what the file is and what to do."""
    return _first_match(_FAILED_DOWNLOADS, start.removeprefix(codecs.BOM_UTF8))


def diagnose_other_format(start: bytes) -> str | None:
    """If a file's first bytes show a known format other than a text table, name it and say what to do."""
    return _first_match(_OTHER_FORMATS, start)


def looks_binary(start: bytes) -> bool:
    """Whether a file's first bytes hold more control characters than text does in UTF-8 or in any code page."""
    sample = start[:_BYTES_TO_MATCH]
    return len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > _MOST_CONTROL_BYTES * len(sample)


def _first_match(diagnoses: dict[bytes, str], start: bytes) -> str | None:
    for pattern, diagnosis in diagnoses.items():
        if re.match(pattern, start[:_BYTES_TO_MATCH]):
            return diagnosis
    return None
