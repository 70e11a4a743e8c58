"""Sweepers that search, such as Optuna's, on the mean of a run's final metric."""

from collections.abc import Sequence

from omegaconf import DictConfig, OmegaConf

from fedwireless.cli.job import Outcome
from fedwireless.cli.request import Request
from fedwireless.core.components import resolve
from fedwireless.learning.models import model_of


def is_search(composed: DictConfig) -> bool:
    return not composed.hydra.sweeper["_target_"].endswith("BasicSweeper")


def defaults(request: Request) -> list[str]:
    """Optuna would minimise an accuracy. Unless the user gives the direction, the model's metric does."""
    composed = request.composed
    if not OmegaConf.is_missing(composed.hydra.sweeper, "direction"):
        return []
    name = next(iter(request.grid().get("model", [])), "")
    own = {"_target_": composed.model["_target_"]} if "_target_" in composed.model else {"name": composed.model.name}
    metric = model_of(resolve("model", {"_target_" if "." in name else "name": name} if name else own)).metric
    return [f"hydra.sweeper.direction={'maximize' if metric == 'accuracy' else 'minimize'}"]


def report(composed: DictConfig, outcomes: Sequence[Outcome]) -> str:
    finished = [outcome for outcome in outcomes if outcome.value is not None]
    if not finished or "direction" not in composed.hydra.sweeper:
        return f"\n{len(finished)} of {len(outcomes)} jobs finished."
    pick = max if "maximize" in str(composed.hydra.sweeper.direction) else min
    best = pick(finished, key=lambda outcome: outcome.value or 0.0)
    return (
        f"\nBest of {len(finished)} jobs: {best.metric} {best.value:.4g}, in {best.folder}\n"
        "The best of many looks better than it is. Run it again with another seed before you report it."
    )
