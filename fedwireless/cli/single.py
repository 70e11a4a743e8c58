"""Runs the training command without ``-m``, and prints the config for ``--cfg job``."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from fedwireless.cli.arguments import quoted
from fedwireless.cli.job_settings import JobSettings, given_value
from fedwireless.cli.request import Request
from fedwireless.core.errors import ConfigError
from fedwireless.core.storage import new_folder
from fedwireless.results.result import Result
from fedwireless.results.summary import report
from fedwireless.runs.callbacks import Callback, Progress
from fedwireless.runs.folder import holds_results
from fedwireless.runs.runner import Run, resumed

_COLUMN_OR_FILE_OPTIONS = ("label", "test_label", "owner")  # Each of these names either a column or a file.


class _NotePrinter(Callback):
    """Prints a run's notes on standard error."""

    def on_note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


def run_single(request: Request) -> int:
    """Train one run, print its report and return the exit status."""
    _refuse_several_values(request)
    if "hydra.sweep.dir" in request.command_line and "hydra.run.dir" not in request.command_line:
        raise ConfigError("hydra.sweep.dir is the folder of a sweep. Add -m, or use hydra.run.dir.")
    _warn_of_sweep_settings(request.composed.hydra)
    folder = given_value(request.composed.hydra, "run.dir")
    if folder is not None:
        request = request.with_overrides(f"hydra.run.dir={quoted(os.path.expanduser(str(folder)))}")
    chosen_groups = request.chosen_groups()

    def task(composed: DictConfig) -> Result | Exception:
        try:
            job = JobSettings(composed, HydraConfig.get().runtime.choices, chosen_groups)
            return _train(job, has_folder=folder is not None)
        except Exception as error:  # It is raised below, because Hydra would print a line of its own before it.
            return error

    result = request.hydra.run(request.config_name, task, request.overrides).return_value
    if isinstance(result, Exception):
        raise result
    print(report(result))
    return 0 if result.status == "complete" else 1


def _train(job: JobSettings, has_folder: bool) -> Result:
    """Start or resume the run. ``has_folder`` says whether the user has set ``hydra.run.dir``."""
    folder = path_from_launch_dir(HydraConfig.get().run.dir) if has_folder else None
    anchor_paths(job.settings)
    callbacks = [_NotePrinter(), Progress()]
    resume_folder = job.settings.pop("resume", None)
    if resume_folder is not None:
        return resumed(path_from_launch_dir(resume_folder), job.settings, folder, callbacks, is_command=True).execute()

    config = job.config()
    folder = folder or new_folder()
    try:
        return Run(config, folder, callbacks, is_command=True).execute()
    except Exception:
        if not has_folder and not holds_results(folder):  # Leave no empty folder in outputs/.
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _refuse_several_values(request: Request) -> None:
    for key, override in request.command_line.items():
        if override.is_sweep_override():
            raise ConfigError(
                f"{override.input_line} gives several values. Add -m to sweep over them, or write a list as "
                f"{key}=[a,b], or text as \"{key}='a,b'\"."
            )


def _warn_of_sweep_settings(hydra: DictConfig) -> None:
    """Print a line for each of Hydra's settings that is given but matters only in a sweep."""
    unused = [key for key in ("hydra/launcher", "hydra/sweeper") if hydra.runtime.choices[key] != "basic"]
    if hydra.sweeper.get("params"):
        unused.append("hydra.sweeper.params")
    for key in unused:
        print(f"{key} has no effect on a single run. Add -m to sweep.", file=sys.stderr)


def print_config(request: Request, package: str | None) -> None:
    """Print the resolved config as YAML that ``--config-name`` can read. With ``package``, print only that group."""
    _refuse_several_values(request)
    HydraConfig.instance().set_config(request.composed)
    job = JobSettings(request.composed, request.composed.hydra.runtime.choices, request.chosen_groups())
    resume_folder = job.settings.pop("resume", None)
    if resume_folder is None:
        config = job.config(request.grid())
    else:
        config = resumed(Path(resume_folder).expanduser(), job.settings, None, []).config

    for note in config.notes:
        print(note, file=sys.stderr)
    if request.swept:
        print(f"# One run alone, without the sweep over {', '.join(request.swept)}.")
    content: Any = _escape_interpolations(config.as_dict())
    if package and package != "_global_":
        content = content.get(package)
        if not isinstance(content, dict):
            raise ConfigError(f"--package {package} is not a group. Give one such as policy or data.")
        print(f"# @package {package}")
    print(OmegaConf.to_yaml(content), end="")


def _escape_interpolations(value: Any) -> Any:
    """Escape each ``${`` in the text of a config, so that Hydra reads it back literally."""
    if isinstance(value, dict):
        return {key: _escape_interpolations(item) for key, item in value.items()}
    return value.replace("${", r"\${") if isinstance(value, str) else value


def path_from_launch_dir(path: object) -> Path:
    """Return ``path`` as seen from the folder where the command was typed, even if ``hydra.job.chdir`` has left it."""
    launch_dir = HydraConfig.get().runtime.cwd
    expanded = Path(str(path)).expanduser()
    return expanded if launch_dir == os.getcwd() else launch_dir / expanded


def anchor_paths(settings: dict[str, Any]) -> None:
    """Make the options in ``settings`` that name files absolute, if ``hydra.job.chdir`` has changed the folder."""
    if HydraConfig.get().runtime.cwd == os.getcwd():
        return
    for options in settings.values():
        if isinstance(options, dict):
            for key, value in options.items():
                options[key] = _anchored(key, value)


def _anchored(key: str, value: Any) -> Any:
    """Return an option's value with any path in it made absolute."""
    is_path_option = key.rpartition("_")[2] in ("path", "root")  # Such as path, test_path and root.
    if is_path_option and isinstance(value, list):
        return [str(path_from_launch_dir(path)) for path in value]
    if not isinstance(value, str):
        return value
    if is_path_option or (key in _COLUMN_OR_FILE_OPTIONS and path_from_launch_dir(value).is_file()):
        return str(path_from_launch_dir(value))
    return value
