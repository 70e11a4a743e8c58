"""What Hydra's launchers need from us, and how their jobs share the cores."""

import os
import re
import shutil
import signal
from typing import Any

from omegaconf import MISSING

from fedwireless.core.errors import ConfigError
from fedwireless.simulation.settings import available_cores

PLUG_IN_DEFAULTS: dict[str, dict[str, Any]] = {
    "hydra/launcher/submitit_local": {"timeout_min": 10**6},  # It would end each job after an hour.
    "hydra/sweeper/optuna": {"direction": MISSING},  # It follows from the metric.
}
"""These replace a plug-in's own defaults while Hydra composes, so that whatever the user sets still wins."""


def defaults(hydra: Any) -> list[str]:
    """Overrides that the launcher in Hydra's own config needs."""
    kind = _kind(hydra)
    if kind == "LocalLauncher" and hydra.sweeper.get("max_batch_size", 0) is None:  # It would start every job at once.
        return [f"hydra.sweeper.max_batch_size={available_cores()}"]
    if kind == "SlurmLauncher" and not shutil.which("srun"):
        raise ConfigError(
            "hydra/launcher=submitit_slurm needs Slurm, and srun was not found. Run it on a login node, "
            "or use hydra/launcher=submitit_local."
        )
    if kind == "RayLauncher":
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if hydra.launcher.ray.init.get("address") or os.environ.get("RAY_ADDRESS"):
            return ["++hydra.launcher.ray.init.object_store_memory=null"]  # A running cluster refuses one.
    return []


def missing_extra(message: str) -> str | None:
    """The fix, if Hydra's ``message`` is about a plug-in that is not installed."""
    found = re.search(
        r"Could not find 'hydra/(launcher|sweeper)/(joblib|submitit|ray|optuna)(_local|_slurm)?'", message
    )
    if not found:
        return None
    return f"hydra/{found[1]}={found[2]}{found[3] or ''} is not installed. Run: pip install hydra-{found[2]}-{found[1]}"


def preemption_signals(hydra: Any) -> tuple[int, ...]:
    """The signal on which submitit puts this job back in the queue."""
    if _kind(hydra) not in ("LocalLauncher", "SlurmLauncher"):
        return ()
    return (getattr(signal, f"SIG{os.environ.get('SUBMITIT_PREEMPT_SIGNAL', 'USR2')}"),)


def cores_of_a_job(hydra: Any) -> int:
    """The threads that one job may use."""
    launcher, kind, cores = hydra.launcher, _kind(hydra), available_cores()
    if kind == "JoblibLauncher":
        return max(1, cores // launcher.n_jobs) if launcher.n_jobs > 0 else 1
    if kind == "LocalLauncher":
        return max(1, cores // (hydra.sweeper.get("max_batch_size") or cores))
    if kind == "SlurmLauncher":
        return launcher.cpus_per_task or 1
    if kind == "RayLauncher":
        return max(1, int(launcher.ray.remote.get("num_cpus", 1)))
    return cores if kind == "BasicLauncher" else 1


def _kind(hydra: Any) -> str:
    return hydra.launcher["_target_"].rpartition(".")[2]
