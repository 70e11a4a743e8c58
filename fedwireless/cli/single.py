"""One run, and ``--cfg job``."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from fedwireless.cli.arguments import quoted
from fedwireless.cli.composed import Composed, written
from fedwireless.cli.request import Request
from fedwireless.core.errors import ConfigError
from fedwireless.core.storage import new_folder
from fedwireless.results.result import Result
from fedwireless.results.summary import report
from fedwireless.runs.callbacks import Callback, Progress
from fedwireless.runs.folder import holds_results
from fedwireless.runs.runner import Run, resumed

_MAY_BE_FILES = ("label", "test_label", "owner")


class _Notes(Callback):
    def on_note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


def show(request: Request, package: str | None) -> None:
    """Print the resolved config, in a form that ``--config-name`` reads."""
    _refuse_several_values(request)
    HydraConfig.instance().set_config(request.composed)
    job = Composed(request.composed, request.composed.hydra.runtime.choices, request.chosen_groups())
    source = job.settings.pop("resume", None)
    if source is None:
        config = job.config(request.grid())
    else:
        config = resumed(Path(source).expanduser(), job.settings, None, []).config
    for note in config.notes:
        print(note, file=sys.stderr)
    if request.varying:
        print(f"# One run alone, without the sweep over {', '.join(request.varying)}.")
    shown: Any = _escaped(config.as_dict())
    if package and package != "_global_":
        if not isinstance(shown := shown.get(package), dict):
            raise ConfigError(f"--package {package} is not a group. Give one such as policy or data.")
        print(f"# @package {package}")
    print(OmegaConf.to_yaml(shown), end="")


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return value.replace("${", r"\${") if isinstance(value, str) else value


def conduct(request: Request) -> int:
    """Train, print the result and return the exit status."""
    _refuse_several_values(request)
    hydra = request.composed.hydra
    if "hydra.sweep.dir" in request.typed and "hydra.run.dir" not in request.typed:
        raise ConfigError("hydra.sweep.dir is the folder of a sweep. Add -m, or use hydra.run.dir.")
    unused = [f"hydra/{kind}" for kind in ("launcher", "sweeper") if hydra.runtime.choices[f"hydra/{kind}"] != "basic"]
    for key in unused + ["hydra.sweeper.params"] * bool(hydra.sweeper.get("params")):
        print(f"{key} has no effect on a single run. Add -m to sweep.", file=sys.stderr)
    folder = written(hydra, "run.dir")
    if folder is not None:
        request = request.plus(f"hydra.run.dir={quoted(os.path.expanduser(str(folder)))}")
    chosen = request.chosen_groups()

    def task(composed: DictConfig) -> Result | Exception:
        try:
            return _train(Composed(composed, HydraConfig.get().runtime.choices, chosen), folder is not None)
        except Exception as error:  # Hydra would put a line of its own in front.
            return error

    outcome = request.hydra.run(request.config_name, task, request.overrides).return_value
    if isinstance(outcome, Exception):
        raise outcome
    print(report(outcome))
    return int(outcome.status != "complete")


def from_start(path: object) -> Path:
    """``path`` as it was meant where the command was typed, also after ``hydra.job.chdir``."""
    start, own = HydraConfig.get().runtime.cwd, Path(str(path)).expanduser()
    return own if start == os.getcwd() else start / own


def anchor_paths(settings: dict[str, Any]) -> None:
    """After ``hydra.job.chdir``, an option that names a file still starts where the command was typed."""
    if HydraConfig.get().runtime.cwd == os.getcwd():
        return
    for options in settings.values():
        for key, value in options.items() if isinstance(options, dict) else ():
            is_path = key.rpartition("_")[2] in ("path", "root")
            if is_path and isinstance(value, list):
                options[key] = [str(from_start(str(own))) for own in value]
            elif isinstance(value, str) and (is_path or (key in _MAY_BE_FILES and from_start(value).is_file())):
                options[key] = str(from_start(value))


def _refuse_several_values(request: Request) -> None:
    for key, override in request.typed.items():
        if override.is_sweep_override():
            raise ConfigError(
                f"{override.input_line} gives several values. Add -m to sweep over them, or write a list as "
                f"{key}=[a,b], or text as \"{key}='a,b'\"."
            )


def _train(job: Composed, has_folder: bool) -> Result:
    folder = from_start(HydraConfig.get().run.dir) if has_folder else None
    anchor_paths(job.settings)
    callbacks = [_Notes(), Progress()]
    if (source := job.settings.pop("resume", None)) is not None:
        return resumed(from_start(source), job.settings, folder, callbacks, is_command=True).execute()
    config = job.config()
    folder = folder or new_folder()
    try:
        return Run(config, folder, callbacks, is_command=True).execute()
    except Exception:
        if not has_folder and not holds_results(folder):
            shutil.rmtree(folder, ignore_errors=True)
        raise
