"""What Hydra calls: a single run, or one job of a sweep."""

import shutil
import sys
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fedwireless.cli import launchers
from fedwireless.cli.arguments import parse
from fedwireless.cli.sweep import ERROR_FILE, STOP_FILE
from fedwireless.core.components import GROUPS
from fedwireless.core.errors import ConfigError, FedWirelessError, Interrupted
from fedwireless.core.storage import new_folder, write_text
from fedwireless.results.summary import brief, report
from fedwireless.runs.callbacks import Callback, Progress
from fedwireless.runs.folder import holds_results
from fedwireless.runs.runner import Run, resumed
from fedwireless.runs.sweeps import job_config, job_folder, job_name
from fedwireless.simulation.config import configure
from fedwireless.simulation.settings import HOW_TO_RUN


class _Notes(Callback):
    def on_note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


def _settings(composed: DictConfig) -> dict[str, Any]:
    try:
        settings: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise ConfigError(
            f"Cannot read {error.full_key}: {str(error).splitlines()[0]}. To mean ${{ literally, write \\${{."
        ) from None
    for group, choice in HydraConfig.get().runtime.choices.items():
        if group in GROUPS and choice and "." not in choice:
            settings[group].setdefault("name", choice)  # A user's YAML file names its plug-in.
    return settings


def show(composed: DictConfig) -> int:
    """Print the resolved config."""
    print(yaml.safe_dump(configure(_settings(composed)).as_dict(), sort_keys=False), end="")
    return 0


def single(composed: DictConfig) -> int:
    """Train, print the result and return the exit status."""
    settings, hydra = _settings(composed), HydraConfig.get()
    is_chosen = hydra.run.dir != "." or "hydra.run.dir" in parse(hydra.overrides.hydra).overrides
    folder = Path(hydra.run.dir).expanduser() if is_chosen else None
    callbacks = [_Notes(), Progress()]
    if (resume := settings.pop("resume", None)) is not None:
        result = resumed(Path(str(resume)).expanduser(), settings, folder, callbacks).execute()
    else:
        config = configure(settings)
        folder = folder or new_folder()
        try:
            result = Run(config, folder, callbacks).execute()
        except Exception:
            if not is_chosen and not holds_results(folder):
                shutil.rmtree(folder, ignore_errors=True)
            raise
    print(report(result))
    return int(result.status != "complete")


def of_sweep(composed: DictConfig, grid: Mapping[str, Sequence[Any]]) -> None:
    """Run one job. A failure goes into the job's folder, so that it stops no other job."""
    hydra = HydraConfig.get()
    root = Path(hydra.sweep.dir)
    if (root / STOP_FILE).exists():
        return
    grid = {
        **parse(["-m", *(f"{key}={value}" for key, value in (hydra.sweeper.get("params") or {}).items())]).grid,
        **grid,
    }
    own = parse(hydra.overrides.task)
    named = grid or [key for key in own.overrides if key not in ("rounds", "trials", *HOW_TO_RUN)]
    name = job_name({key: own.value(key) for key in named if key in own.overrides})
    folder = root / (name if hydra.sweep.subdir == "." else str(hydra.sweep.subdir))
    try:
        config, cores = job_config(_settings(composed), grid), launchers.cores_of_a_job(hydra)
        if hydra.sweep.subdir == ".":
            folder = job_folder(root, name, config, grid)
        callbacks = [Progress()] if launchers.is_serial(hydra) and sys.stderr.isatty() else []
        stop = (root / STOP_FILE).exists
        result = Run(config, folder, callbacks, continues=True, waits=True, cores=cores, should_stop=stop).execute()
        print(f"{name}: {brief(result)}", flush=True)
    except Interrupted:
        (root / STOP_FILE).touch()
    except Exception as error:
        text = str(error) if isinstance(error, FedWirelessError) else traceback.format_exc()
        print(f"{name}: failed", flush=True)
        write_text(folder / ERROR_FILE, text.rstrip() + "\n")
