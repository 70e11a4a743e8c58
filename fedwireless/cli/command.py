"""The training command: Hydra composes, and its result says whether this is a run or a sweep."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli import launchers, single, sweep
from fedwireless.cli.arguments import parse
from fedwireless.cli.loader import loader_for
from fedwireless.cli.request import Request
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError
from fedwireless.core.storage import new_folder


def main(words: Sequence[str]) -> int:
    """The exit status is 1 if a run diverged or a job failed, 2 for bad input, and 128 + n after signal n."""
    return exit_status(lambda: _in_our_words(words))


def _in_our_words(words: Sequence[str]) -> int:
    if {"-h", "--help"} & set(words):
        from fedwireless.cli.help import help_text

        print(help_text(words))
        return 0
    try:
        return _dispatch(parse(words))
    except (HydraException, OmegaConfBaseException) as error:
        text = str(error).partition("Config search path")[0].strip()
        cause = str(error.__cause__ or "").partition("\n")[0]
        raise ConfigError(launchers.missing_extra(text) or "\n".join(filter(None, [text, cause]))) from None
    except OSError as error:
        if isinstance(error, ConnectionError) and _raised_in(error) == "ray":
            raise ConfigError(f"Cannot join Ray's cluster. Is `ray start --head` running? {error}") from None
        if error.filename and not error.filename2 and "hydra" in _raised_in(error):
            raise ConfigError(f"Cannot write to {error.filename}: {error.strerror}. Choose another folder.") from None
        raise


def _raised_in(error: BaseException) -> str:
    """The innermost package, other than the standard library, that ``error`` came through."""
    packages, trace = [], error.__traceback__
    while trace:
        packages.append(trace.tb_frame.f_globals.get("__name__", "").partition(".")[0])
        trace = trace.tb_next
    return [package for package in packages if package not in sys.stdlib_module_names][-1]


def _dispatch(arguments: argparse.Namespace) -> int:
    version.setbase("1.3")
    OmegaConf.register_new_resolver("new_folder", lambda: str(new_folder()), replace=True, use_cache=True)
    if arguments.shell_completion:
        from fedwireless.cli.completion import complete

        return complete(arguments.overrides)
    loader, name = loader_for(arguments.config_name, list(filter(None, [arguments.config_path, arguments.config_dir])))
    request = Request(Hydra("fedwireless", loader), name, arguments.overrides)
    if arguments.hydra_help:
        with suppress(SystemExit):
            request.hydra.hydra_help(name, get_args_parser(), arguments)
    elif arguments.info:
        request.hydra.show_info(arguments.info, name, request.overrides)
    elif arguments.cfg == "job":
        single.show(request, arguments.package)
    elif arguments.cfg:
        request.hydra.show_cfg(name, request.overrides, arguments.cfg, arguments.package, arguments.resolve)
    elif arguments.multirun or request.composed.hydra.mode == RunMode.MULTIRUN:
        return sweep.conduct(request)
    else:
        return single.conduct(request)
    return 0
