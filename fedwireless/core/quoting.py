"""Writes a folder into a printed command or hint, so that it can be pasted whatever its name holds."""

import os
import re
import shlex
import subprocess

# At the start of a name, these would be read as the home folder, a flag, Hydra's quotes or its mark of a missing value.
_MISREAD_STARTS = ("~", "-", "'", '"', "???")


def folder_setting(key: str, folder: str | os.PathLike[str]) -> str:
    """Return a word for the training command, such as ``resume='my run'``.

    The command takes the value of a folder's key literally, commas and brackets included. Only Hydra's ``${`` is
    still special, so it gets a backslash, and any backslashes before it are doubled.
    """
    escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", _with_plain_start(folder))
    return f"{key}={_for_the_shell(escaped)}"


def shell_path(path: str | os.PathLike[str]) -> str:
    """Return ``path`` as one word for a command that does not pass it through Hydra."""
    return _for_the_shell(_with_plain_start(path))


def _with_plain_start(path: str | os.PathLike[str]) -> str:
    text = os.fspath(path)
    return os.path.join(os.curdir, text) if text.startswith(_MISREAD_STARTS) else text


def _for_the_shell(text: str) -> str:
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)
