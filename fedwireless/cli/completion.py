"""Tab completion. Hydra's own script knows only ``python file.py``, so ours calls its query for ``python -m``."""

import os
from collections.abc import Sequence
from contextlib import suppress

from hydra._internal.utils import get_args
from hydra.errors import HydraException
from hydra.plugins.completion_plugin import DefaultCompletionPlugin

from fedwireless.cli.loader import loader_for
from fedwireless.core.components import GROUPS, builtin_options, choices
from fedwireless.core.errors import ConfigError, FedWirelessError

_INSTALL = """\
_fedwireless_train() {
    [[ $COMP_LINE == *" -m fedwireless.train "* ]] || return 0
    COMPREPLY=($(COMP_LINE=${COMP_LINE:0:$COMP_POINT} "${COMP_WORDS[0]}" -m fedwireless.train -sc query=bash))
}
COMP_WORDBREAKS=${COMP_WORDBREAKS//=}
complete -o nospace -o default -F _fedwireless_train python python3"""
_SCRIPTS = {
    "install=bash": _INSTALL,
    "install=zsh": f"autoload -Uz bashcompinit && bashcompinit\n{_INSTALL}",
    "uninstall=bash": "complete -r python python3\nunset -f _fedwireless_train",
    "uninstall=zsh": "compdef -d python python3\nunset -f _fedwireless_train",
}


def complete(words: Sequence[str]) -> int:
    """Print the script for the shell, or what could follow the line in ``COMP_LINE``."""
    command = " ".join(words)
    if command in _SCRIPTS:
        print(_SCRIPTS[command])
    elif command in ("query=bash", "query=zsh"):
        with suppress(FedWirelessError, HydraException, SystemExit):  # A line that is half typed.
            print(" ".join(_matches(os.environ.get("COMP_LINE", ""))))
    else:
        raise ConfigError('Completion is for bash and zsh. Run: eval "$(python -m fedwireless.train -sc install=bash)"')
    return 0


def _matches(line: str) -> list[str]:
    _, module, rest = line.partition("fedwireless.train ")
    line = rest if module else DefaultCompletionPlugin.strip_python_or_app_name(line)
    line = " ".join(word for word in line.split(" ") if word != "-m" and "," not in word)
    flags = get_args(line.split())
    loader, name = loader_for(flags.config_name, list(filter(None, [flags.config_path, flags.config_dir])))
    word = line.rpartition(" ")[2]
    group, dot, _ = word.partition(".")
    if dot and group in GROUPS and "=" not in word:
        keys = {f"{group}.{key}=" for choice in choices(group) for key in builtin_options(group, choice)}
        return sorted(key for key in keys if key.startswith(word))
    matches = DefaultCompletionPlugin(loader)._query(name, line)
    return [match for match in matches if match.removesuffix(".") not in GROUPS]
