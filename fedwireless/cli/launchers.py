"""Settings for Hydra's launchers, the plug-ins that run a sweep's jobs in other processes or on a cluster.

An argument called ``hydra`` is the ``hydra`` part of a composed config.
"""

import os
import re
import shutil
import signal
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from omegaconf import MISSING

from fedwireless.core.errors import ConfigError
from fedwireless.simulation.settings import available_cores

PLUG_IN_DEFAULTS: dict[str, dict[str, Any]] = {
    "hydra/launcher/submitit_local": {"timeout_min": 10**6},  # The default would end each job after an hour.
    "hydra/sweeper/optuna": {"direction": MISSING},  # search.py sets it to suit the model's metric.
}
"""New defaults for Hydra's plug-ins. They are put in before composing, so that whatever the user sets still wins."""


def extra_overrides(hydra: Any) -> list[str]:
    """Check that the chosen launcher can run, and return the overrides that it needs."""
    kind = _launcher_kind(hydra)
    if kind == "LocalLauncher" and hydra.sweeper.get("max_batch_size", 0) is None:
        # Without a limit, submitit's local launcher would start every job at once.
        return [f"hydra.sweeper.max_batch_size={available_cores()}"]
    if kind == "SlurmLauncher" and not shutil.which("srun"):
        raise ConfigError(
            "hydra/launcher=submitit_slurm needs Slurm, and srun was not found. Run it on a login node, "
            "or use hydra/launcher=submitit_local."
        )
    if kind == "RayLauncher":
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if hydra.launcher.ray.init.get("address") or os.environ.get("RAY_ADDRESS"):
            return ["++hydra.launcher.ray.init.object_store_memory=null"]  # A running cluster refuses this key.
    return []


def launching(hydra: Any) -> AbstractContextManager[None]:
    """Return the context in which the chosen launcher runs its jobs."""
    if _launcher_kind(hydra) != "JoblibLauncher" or os.name != "posix":
        return nullcontext()
    from fedwireless.cli.joblib_workers import tied_workers

    return tied_workers()


def install_hint(message: str) -> str | None:
    """Say what to install, if Hydra's error ``message`` is about a missing launcher or sweeper. Else return None."""
    found = re.search(
        r"Could not find 'hydra/(launcher|sweeper)/(joblib|submitit|ray|optuna)(_local|_slurm)?'", message
    )
    if not found:
        return None
    group, library, variant = found.groups(default="")
    return f"hydra/{group}={library}{variant} is not installed. Run: pip install hydra-{library}-{group}"


def preemption_signals(hydra: Any) -> tuple[int, ...]:
    """Return the signal on which submitit puts a job back in the queue, as a tuple. Other launchers have none."""
    if _launcher_kind(hydra) not in ("LocalLauncher", "SlurmLauncher"):
        return ()
    name = os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")
    return (getattr(signal, f"SIG{name}"),)


def cores_of_a_job(hydra: Any) -> int:
    """Return the number of threads that one job may use, so that the jobs together do not exceed the cores."""
    launcher = hydra.launcher
    kind = _launcher_kind(hydra)
    cores = available_cores()
    if kind == "JoblibLauncher":
        return max(1, cores // launcher.n_jobs) if launcher.n_jobs > 0 else 1
    if kind == "LocalLauncher":
        return max(1, cores // (hydra.sweeper.get("max_batch_size") or cores))
    if kind == "SlurmLauncher":
        return launcher.cpus_per_task or 1
    if kind == "RayLauncher":
        return max(1, int(launcher.ray.remote.get("num_cpus", 1)))
    return cores if kind == "BasicLauncher" else 1


def _launcher_kind(hydra: Any) -> str:
    """Return the launcher's class name, such as "JoblibLauncher". submitit has LocalLauncher and SlurmLauncher."""
    return hydra.launcher["_target_"].rpartition(".")[2]
