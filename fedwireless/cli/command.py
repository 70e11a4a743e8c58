"""Hands the command line to Hydra, and turns what can go wrong into a message and an exit status."""

import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli import job, launchers, sweep
from fedwireless.cli.arguments import Arguments, offer_choices, parse
from fedwireless.cli.help import help_text
from fedwireless.core.defaults import CONF
from fedwireless.core.errors import FedWirelessError, Interrupted
from fedwireless.core.storage import new_folder


def main(words: Sequence[str]) -> int:
    """The exit status is 1 if a run diverged or a job failed, 2 for bad input, and 128 + n after signal n."""
    try:
        if {"-h", "--help"} & set(words):
            print(help_text())
            return 0
        return _dispatch(parse(words))
    except KeyboardInterrupt as stop:
        print(stop if isinstance(stop, Interrupted) else "Interrupted.", file=sys.stderr)
        return 128 + getattr(stop, "signal_number", 2)
    except FedWirelessError as error:
        print(f"Error: {error}", file=sys.stderr)
    except (HydraException, OmegaConfBaseException) as error:
        print(f"Error: {str(error).partition('Config search path')[0].strip()}", file=sys.stderr)
    except OSError as error:
        if isinstance(error, ConnectionError) and _raised_in(error) == "ray":
            print(f"Error: Cannot join Ray's cluster. Is `ray start --head` running? {error}", file=sys.stderr)
        elif error.filename and not error.filename2 and "hydra" in _raised_in(error):
            print(f"Error: Cannot write to {error.filename}: {error.strerror}. Choose another folder.", file=sys.stderr)
        else:
            raise
    return 2


def _raised_in(error: BaseException) -> str:
    """The innermost package, other than the standard library, that ``error`` came through."""
    packages, trace = [], error.__traceback__
    while trace:
        packages.append(trace.tb_frame.f_globals.get("__name__", "").partition(".")[0])
        trace = trace.tb_next
    return [package for package in packages if package not in sys.stdlib_module_names][-1]


def _dispatch(arguments: Arguments) -> int:
    offer_choices(arguments)
    flags, grid = arguments.flags, arguments.grid
    if arguments.is_sweep and not {"--cfg", "-c", "--info", "-i", "--hydra-help"} & set(flags):
        launchers.prepare(arguments)
        return sweep.conduct(lambda: _call_hydra(lambda composed: job.of_sweep(composed, grid), arguments), grid)
    task = job.single
    if "job" in flags and flags[flags.index("job") - 1] in ("--cfg", "-c") and not arguments.is_sweep:
        del flags[flags.index("job") - 1 : flags.index("job") + 1]
        task, arguments.flags = job.show, [flag for flag in flags if flag != "--resolve"]
    outcomes: list[int | BaseException] = []

    def guarded(composed: DictConfig) -> None:
        try:
            outcomes.append(task(composed))
        except FedWirelessError as error:  # Hydra would put a line of its own in front.
            outcomes.append(error)

    _call_hydra(guarded, arguments)
    outcome = outcomes[0] if outcomes else 0
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _call_hydra(task: Callable[[DictConfig], Any], arguments: Arguments) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then passes errors on, and prints nothing itself.
    OmegaConf.register_new_resolver("new_folder", lambda: str(new_folder()), replace=True, use_cache=True)
    sys.argv[1:] = arguments.for_hydra()
    hydra.main(str(CONF), "config", version_base="1.3")(task)()
