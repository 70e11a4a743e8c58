"""Tab completion for bash and zsh.

Hydra's shell script completes only ``python file.py``. The script here completes ``python -m fedwireless.train``, and
gets most of its suggestions from Hydra.
"""

import os
from collections.abc import Sequence
from contextlib import suppress

from hydra.errors import HydraException
from hydra.plugins.completion_plugin import DefaultCompletionPlugin

from fedwireless.cli.hydra_internals import get_args
from fedwireless.cli.loader import loader_for
from fedwireless.core.components import GROUPS, builtin_options, choices
from fedwireless.core.errors import ConfigError, FedWirelessError

_INSTALL_SCRIPT = """\
_fedwireless_train() {
    [[ $COMP_LINE == *" -m fedwireless.train "* ]] || return 0
    COMPREPLY=($(COMP_LINE=${COMP_LINE:0:$COMP_POINT} "${COMP_WORDS[0]}" -m fedwireless.train -sc query=bash))
}
COMP_WORDBREAKS=${COMP_WORDBREAKS//=}
complete -o nospace -o default -F _fedwireless_train python python3"""
_SCRIPTS = {
    "install=bash": _INSTALL_SCRIPT,
    "install=zsh": f"autoload -Uz bashcompinit && bashcompinit\n{_INSTALL_SCRIPT}",
    "uninstall=bash": "complete -r python python3\nunset -f _fedwireless_train",
    "uninstall=zsh": "compdef -d python python3\nunset -f _fedwireless_train",
}


def complete(words: Sequence[str]) -> int:
    """Serve the flag ``-sc``: print a script for the shell, or the completions of the line in ``COMP_LINE``."""
    command = " ".join(words)
    if command in _SCRIPTS:
        print(_SCRIPTS[command])
    elif command in ("query=bash", "query=zsh"):
        with suppress(FedWirelessError, HydraException, SystemExit):  # A half-typed line may well be invalid.
            print(" ".join(_completions(os.environ.get("COMP_LINE", ""))))
    else:
        raise ConfigError('Completion is for bash and zsh. Run: eval "$(python -m fedwireless.train -sc install=bash)"')
    return 0


def _completions(line: str) -> list[str]:
    """Return the words that could complete the last word of a command ``line``."""
    _, module, after_module = line.partition("fedwireless.train ")
    arguments = after_module if module else DefaultCompletionPlugin.strip_python_or_app_name(line)
    # Hydra composes the config of a single run from the line, so the parts of a sweep are removed.
    arguments = " ".join(word for word in arguments.split(" ") if word != "-m" and "," not in word)
    loader, config_name = loader_for(get_args(arguments.split()))

    last_word = arguments.rpartition(" ")[2]
    group, dot, _ = last_word.partition(".")
    if dot and group in GROUPS and "=" not in last_word:
        # Hydra cannot suggest a group's options, because the classes declare them and the config files do not.
        keys = {f"{group}.{key}=" for choice in choices(group) for key in builtin_options(group, choice)}
        return sorted(key for key in keys if key.startswith(last_word))
    matches = DefaultCompletionPlugin(loader)._query(config_name, arguments)
    return [match for match in matches if match.removesuffix(".") not in GROUPS]
