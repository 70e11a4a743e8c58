"""``python -m fedwireless.describe FILE [keys]``: how a radio log or a table is read."""

import argparse
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from fedwireless.cli.arguments import as_override
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError, FedWirelessError
from fedwireless.core.options import build
from fedwireless.core.storage import new_folder, writing_to
from fedwireless.data import File
from fedwireless.data.formats.text import InputFile
from fedwireless.data.logs.files import paths_of, read_log
from fedwireless.data.logs.keys import TraceKeys
from fedwireless.data.logs.trace import read_recording
from fedwireless.results.readings import draw_trace, table_report, trace_report

_KINDS = {"channel": "log", "data": "table"}
_CHOICES = {"channel": "trace", "data": "file"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m fedwireless.describe", description="Show how a radio log or a table is read. It trains nothing."
    )
    parser.add_argument("file", metavar="FILE", help="a file; for a log also a folder or a pattern")
    parser.add_argument("keys", nargs="*", help="keys of channel=trace or of data=file, such as data.label=outcome")
    parser.add_argument("--as", dest="kind", choices=["log", "table"], help="default: by the keys, or by the columns")
    parser.add_argument("--out", type=Path, help="the folder for a log's figure (default: a new one in outputs/)")
    return parser


def _describe(options: argparse.Namespace) -> int:
    kinds, keys = {options.kind} - {None}, dict[str, Any]()
    for override in OverridesParser.create().parse_overrides(list(map(as_override, options.keys))):
        group, _, key = override.key_or_group.partition(".")
        if (
            group not in _KINDS
            or key == "path"
            or override.is_sweep_override()
            or not (key or override.value() == _CHOICES[group])
        ):
            raise ConfigError(
                f"{override.input_line} has no meaning here. Give one value for a key of channel or data."
            )
        kinds.add(_KINDS[group])
        keys |= {key: override.value()} if key else {}
    if len(kinds) > 1:
        raise ConfigError("A file is a log, with keys of channel, or a table, with keys of data. Give one kind.")
    if (kinds.pop() if kinds else _kind_of(options.file)) == "table":
        print(table_report(build(File, keys | {"path": options.file}, "data.")))
        return 0
    recording = read_recording(build(TraceKeys, keys | {"path": options.file}, "channel."))
    print(trace_report(recording))
    folder = options.out or new_folder()
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    draw_trace(recording, folder / "trace")
    print(f"\nEach UE's SINR over time is in {folder / 'trace.png'}. For a table of samples, add --as table.")
    return 0


def _kind_of(name: str) -> str:
    """A log has no labels, and has a column of SINR, or one for each UE, or is an array."""
    first = paths_of(name)[0]
    if first.suffix.lower() == ".json":
        return "table"
    if first.is_file() and not os.path.isfile(os.path.expanduser(name)):  # A folder or a pattern.
        return "log"
    start = InputFile(first, "data.").start[:2000].replace(b"\0", b"").lower()
    if re.search(rb"x_train|@relation|(?<![a-z_])(label|class|target)(?![a-z_])", start):
        return "table"
    with suppress(FedWirelessError):
        log = read_log(first, TraceKeys(), "channel.")
        if log.kind or (log.roles.clocks and (log.roles.is_log or log.roles.time is not None)):
            return "log"
        start = " ".join(log.table.names or ()).lower().encode()
    return (
        "log"
        if re.search(rb"si?nr|cinr|snir|vectime|^version \d|rsrp|(?<![a-z])ue_?\d|^.numpy|^matlab", start)
        else "table"
    )


def main(arguments: Sequence[str]) -> int:
    return exit_status(lambda: _describe(_parser().parse_intermixed_args(arguments)))
