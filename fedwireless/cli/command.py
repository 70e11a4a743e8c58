"""The entry point of the training command. It decides between a run, a sweep and printing information."""

import argparse
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress

from hydra import version
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli import launchers
from fedwireless.cli.arguments import parse
from fedwireless.cli.hydra_internals import Hydra, get_args_parser
from fedwireless.cli.loader import loader_for
from fedwireless.cli.request import Request
from fedwireless.cli.single import print_config, run_single
from fedwireless.cli.sweep import run_sweep
from fedwireless.core.console import exit_status
from fedwireless.core.errors import ConfigError
from fedwireless.core.storage import new_folder


def main(words: Sequence[str]) -> int:
    """Run the training command with the arguments ``words``, and return its exit status.

    The status is 1 if a run diverged or a job failed, 2 for bad input, and 128 + n after signal n.
    """
    return exit_status(lambda: _run_command(words))


def _run_command(words: Sequence[str]) -> int:
    """Run the command, and turn the errors of Hydra and its launchers into a ConfigError with a short message."""
    if "-h" in words or "--help" in words:
        from fedwireless.cli.help import help_text

        print(help_text(words))
        return 0
    try:
        return _dispatch(parse(words))
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(_short_message(error)) from None
    except OSError as error:
        if isinstance(error, ConnectionError) and _package_that_raised(error) == "ray":
            raise ConfigError(f"Cannot join Ray's cluster. Is `ray start --head` running? {error}") from None
        if error.filename and not error.filename2 and "hydra" in _package_that_raised(error):
            raise ConfigError(f"Cannot write to {error.filename}: {error.strerror}. Choose another folder.") from None
        raise


def _short_message(error: Exception) -> str:
    """Return Hydra's message without its listing of the search path, and with the first line of its cause."""
    text = str(error).partition("Config search path")[0].strip()
    cause = str(error.__cause__ or "").partition("\n")[0]
    return launchers.install_hint(text) or "\n".join(part for part in (text, cause) if part)


def _package_that_raised(error: BaseException) -> str:
    """Return the innermost package in the traceback of ``error``, leaving out the standard library."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = [module.partition(".")[0] for module in modules]
    return [package for package in packages if package not in sys.stdlib_module_names][-1]


def _dispatch(arguments: argparse.Namespace) -> int:
    """Do what the flags ask for, and return the exit status."""
    version.setbase("1.3")
    OmegaConf.register_new_resolver("new_folder", lambda: str(new_folder()), replace=True, use_cache=True)
    if arguments.shell_completion:
        from fedwireless.cli.completion import complete

        return complete(arguments.overrides)

    loader, config_name = loader_for(arguments)
    request = Request(Hydra("fedwireless", loader), config_name, arguments.overrides)
    if arguments.hydra_help:
        with suppress(SystemExit):
            request.hydra.hydra_help(config_name, get_args_parser(), arguments)
    elif arguments.info:
        request.hydra.show_info(arguments.info, config_name, request.overrides)
    elif arguments.cfg == "job":
        print_config(request, arguments.package)
    elif arguments.cfg:
        request.hydra.show_cfg(config_name, request.overrides, arguments.cfg, arguments.package, arguments.resolve)
    elif arguments.multirun or request.composed.hydra.mode == RunMode.MULTIRUN:
        return run_sweep(request)
    else:
        return run_single(request)
    return 0
