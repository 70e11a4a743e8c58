"""``python -m fedwireless.describe FILE [keys]`` shows how a radio log, a table of spells or a table is read."""

import argparse
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fedwireless.cli.arguments import parse_overrides
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError, FedWirelessError
from fedwireless.core.options import build
from fedwireless.core.storage import new_folder, writing_to
from fedwireless.data import File
from fedwireless.data.formats.delimited import read_csv_table
from fedwireless.data.formats.idx import is_idx
from fedwireless.data.formats.layout import Dialect
from fedwireless.data.formats.text import InputFile
from fedwireless.data.logs.files import paths_of, read_log
from fedwireless.data.logs.keys import SpellKeys, TraceKeys
from fedwireless.data.logs.spells import looks_like_spells, read_spells
from fedwireless.data.logs.trace import read_recording
from fedwireless.results.readings import draw_spells, draw_trace, spells_report, table_report, trace_report

# The training command reads a log with channel=trace, spells with availability=trace, and a table with data=file.
_KIND_OF_GROUP = {"channel": "log", "availability": "spells", "data": "table"}
_CHOICE_OF_GROUP = {"channel": "trace", "availability": "trace", "data": "file"}

# Words in the first bytes of a file that suggest its kind, in lower case. A log may also be a NumPy or MATLAB array.
_TABLE_WORDS = rb"x_train|train_images|@relation|(?<![a-z_])(label|class|target)(?![a-z_])"
_SPELL_WORDS = rb"start|end"
_SINR_WORDS = rb"si?nr|cinr|snir"
_LOG_WORDS = _SINR_WORDS + rb"|vectime|^version \d|rsrp|(?<![a-z])ue_?\d|^.numpy|^matlab"
_SEARCHED_BYTES = 2000


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m fedwireless.describe",
        description="Show how a radio log, a table of spells or a table of samples is read. It trains nothing.",
    )
    parser.add_argument("file", metavar="FILE", help="a file; for a log also a folder or a pattern")
    parser.add_argument(
        "keys", nargs="*", help="keys of channel=trace, availability=trace or data=file, such as data.label=outcome"
    )
    parser.add_argument(
        "--as", dest="kind", choices=["log", "spells", "table"], help="default: by the keys, or by the columns"
    )
    parser.add_argument("--out", type=Path, help="the folder for the figure (default: a new one in outputs/)")
    return parser


def _describe(options: argparse.Namespace) -> int:
    keys, kinds = _read_keys(options.keys)
    if options.kind:
        kinds.add(options.kind)
    if len(kinds) > 1:
        raise ConfigError(
            "A file is a log, with keys of channel, or spells, with keys of availability, or a table, with keys of "
            "data. Give one kind."
        )
    kind = kinds.pop() if kinds else _guess_kind(options.file)
    keys["path"] = options.file
    if kind == "table":
        print(table_report(build(File, keys, "data.")))
    elif kind == "spells":
        _describe_spells(keys, options.out)
    else:
        _describe_log(keys, options.out)
    return 0


def _read_keys(words: Sequence[str]) -> tuple[dict[str, Any], set[str]]:
    """Return the options in ``words`` without their group's prefix, and the kinds of file that the words are for."""
    keys = {}
    kinds = set()
    for override in parse_overrides(words):
        group, _, key = override.key_or_group.partition(".")
        is_valid = group in _KIND_OF_GROUP and key != "path" and not override.is_sweep_override()
        if is_valid and not key:  # The word makes a choice, which must be the one that reads files.
            is_valid = override.value() == _CHOICE_OF_GROUP[group]
        if not is_valid:
            raise ConfigError(
                f"{override.input_line} has no meaning here. Give one value for a key of channel, availability or data."
            )
        kinds.add(_KIND_OF_GROUP[group])
        if key:
            keys[key] = override.value()
    return keys, kinds


def _describe_log(keys: dict[str, Any], out: Path | None) -> None:
    """Print how a log is read, and draw each UE's SINR into the folder ``out``, or into a new one."""
    recording = read_recording(build(TraceKeys, keys, "channel."))
    print(trace_report(recording))
    folder = _made_folder(out)
    draw_trace(recording, folder / "trace")
    print(f"\nEach UE's SINR over time is in {folder / 'trace.png'}. For a table of samples, add --as table.")


def _describe_spells(keys: dict[str, Any], out: Path | None) -> None:
    """Print how a table of spells is read, and draw the spells into the folder ``out``, or into a new one."""
    table = read_spells(build(SpellKeys, keys, "availability."))
    print(spells_report(table))
    folder = _made_folder(out)
    draw_spells(table, folder / "spells")
    print(f"\nEach UE's spells are in {folder / 'spells.png'}. For a table of samples, add --as table.")


def _made_folder(out: Path | None) -> Path:
    folder = out or new_folder()
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def _guess_kind(name: str) -> str:
    """Guess whether a file is a "log", "spells" or a "table".

    A log has no labels. It has a column of SINR values, or a column for each UE, or is an array. Spells have a
    start and an end.
    """
    path = Path(name).expanduser()
    if path.is_dir() and not any(entry.is_file() for entry in path.glob("[!.]*")):
        return "table"  # A log's files lie in the folder itself, whereas images lie in a subfolder for each class.
    first_file = paths_of(name)[0]
    if first_file.suffix.lower() == ".json":
        return "table"
    is_folder_or_pattern = first_file.is_file() and not os.path.isfile(os.path.expanduser(name))
    if is_folder_or_pattern:
        return "log"
    # Removing the zero bytes makes text in UTF-16 searchable too.
    file = InputFile(first_file, "data.")
    header = file.start[:_SEARCHED_BYTES].replace(b"\0", b"").lower()
    if is_idx(file) or re.search(_TABLE_WORDS, header):
        return "table"
    if re.search(_SPELL_WORDS, header) and not re.search(_SINR_WORDS, header):
        with suppress(FedWirelessError):
            if looks_like_spells(read_csv_table(file, Dialect(), ("ue", "start", "end"))):
                return "spells"
    with suppress(FedWirelessError):
        log = read_log(first_file, TraceKeys(), "channel.")
        if log.kind or (log.roles.clocks and (log.roles.is_log or log.roles.time is not None)):
            return "log"
        header = " ".join(log.table.names or ()).lower().encode()  # With the columns known, only their names count.
    return "log" if re.search(_LOG_WORDS, header) else "table"


def main(arguments: Sequence[str]) -> int:
    """Run the describe command, and return its exit status."""
    return exit_status(lambda: _describe(_parser().parse_intermixed_args(arguments)))
