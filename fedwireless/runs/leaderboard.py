"""Sets up the leaderboard's scenarios, and runs every policy that applies to each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from fedwireless.core.components import choice_in, choices, merged, nested, resolve
from fedwireless.core.defaults import CONF
from fedwireless.core.errors import ConfigError
from fedwireless.radio.policies.base import Policy
from fedwireless.results.leaderboard import METRIC
from fedwireless.results.result import Result
from fedwireless.runs.callbacks import Callback
from fedwireless.runs.runner import Run
from fedwireless.runs.sweeps import job_config, job_name
from fedwireless.simulation.config import Config

TARGETS = {"paper": 0.65, "harsh": 0.5, "cell": 0.75, "deadline": 0.65, "devices": 0.7}
"""Each scenario's target accuracy. Its settings are the preset ``board_NAME``. Both were chosen with ``seed=1000``."""

_BASELINE = "rs"
_POOL_PER_SUBCHANNEL = 1.5  # The pool of policy=fastest holds this many UEs for each subchannel.


@dataclass
class Scenario:
    """One setting of the network and the task, on which the policies are ranked.

    Attributes:
        name: The scenario's key in ``TARGETS``.
        configs: The checked config of each policy that applies, by the policy's name.
        skipped: The reason why each other policy does not apply, by the policy's name.
    """

    name: str
    configs: dict[str, Config]
    skipped: dict[str, str]

    def run(self, root: Path, callbacks: Sequence[Callback] = ()) -> dict[str, Result]:
        """Run or continue each policy in a folder below ``root``. One that refuses to start is added to ``skipped``."""
        results = {}
        for policy, config in self.configs.items():
            folder = root / self.name / job_name({"policy": config.policy.target or policy})
            try:
                results[policy] = Run(config, folder, callbacks, continues=True, is_command=True).execute()
            except ConfigError as error:
                if policy == _BASELINE or (folder / "summary.json").exists():
                    raise ConfigError(f"In scenario {self.name}, policy {policy}: {error}") from None
                self.skipped[policy] = str(error)
        return results


def scenarios(names: Sequence[str], plug_ins: Sequence[str], overrides: Mapping[str, Any]) -> list[Scenario]:
    """Build the named scenarios, so that every run is checked before any starts.

    Args:
        names: Keys of ``TARGETS``.
        plug_ins: The import paths of the user's policies, which are ranked beside the built-in ones.
        overrides: Settings for every run, which replace those of the scenarios' presets.

    Raises:
        ConfigError: If the baseline, random scheduling, cannot run in a scenario, or if a plug-in can run in none.
    """
    policies = _policies_to_rank(plug_ins)
    built = [_build_scenario(name, policies, _scenario_settings(name, overrides)) for name in names]
    for policy, path in policies.items():
        if path in plug_ins and all(policy in scenario.skipped for scenario in built):
            raise ConfigError(f"{path} runs in no scenario: {built[0].skipped[policy]}")
    return built


def _policies_to_rank(plug_ins: Sequence[str]) -> dict[str, str]:
    """Map each policy's name to its value for ``policy=``.

    The baseline and the user's policies come first, so that an error in them shows early.
    """
    policies = {_BASELINE: _BASELINE}
    for path in plug_ins:
        if "." not in path and path not in choices("policy"):
            raise ConfigError(f"Cannot read '{path}': write a policy as module.Class, or a setting as key=value.")
        name = resolve("policy", nested({"policy": path})["policy"], Policy).name
        if name in choices("policy"):
            raise ConfigError(f"{name} is built in, and so is ranked already. Name only policies of your own.")
        if name in policies and policies[name] != path:
            raise ConfigError(f"{policies[name]} and {path} would both be listed as {name}. Rename one of the classes.")
        policies[name] = path
    return policies | {name: name for name in choices("policy")}


def _build_scenario(name: str, policies: Mapping[str, str], settings: Mapping[str, Any]) -> Scenario:
    """Check each policy under a scenario's ``settings``, and record its config or the reason to skip it."""
    scenario = Scenario(name, configs={}, skipped={})
    grid = {"policy": list(policies.values())}
    for policy, choice in policies.items():
        try:
            tuned = merged(_tuned_options(policy, settings), settings)
            scenario.configs[policy] = job_config(merged(tuned, {"policy": choice}), grid)
        except ConfigError as error:
            if policy == _BASELINE:
                raise ConfigError(f"In scenario {name}: {error}") from None
            scenario.skipped[policy] = str(error)
    config = scenario.configs[_BASELINE]
    if config.create_model().metric != METRIC:
        cause = "regress=true" if config.settings.regress else f"model={config.model.name}"
        raise ConfigError(f"The leaderboard ranks by {METRIC}, which {cause} lacks. Choose a classifier.")
    return scenario


def _tuned_options(policy: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with which a policy did best with ``seed=1000``, if those are not its defaults."""
    num_ues = settings["K"]
    num_subchannels = settings["N"]
    pool = None
    if isinstance(num_ues, int) and isinstance(num_subchannels, int):  # The settings are not checked yet.
        pool = min(num_ues, int(_POOL_PER_SUBCHANNEL * num_subchannels))
    options = {"fastest": {"pool": pool}, "oort": {"pacer": True}, "importance": {"normalise": True}}
    return {"policy": options[policy]} if policy in options else {}


def _scenario_settings(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Read a scenario's preset, and apply the user's ``overrides`` to it."""
    preset = nested(yaml.safe_load((CONF / "experiment" / f"board_{name}.yaml").read_text(encoding="utf-8")))
    del preset["hydra"]  # This part holds the preset's sweep over policies, which only the training command uses.
    given = nested(overrides)
    if choice_in(given.get("policy", {})):
        raise ConfigError("The leaderboard runs every policy. Add one of your own as module.Class, without policy=.")
    for group, options in given.items():
        choice = choice_in(options) if isinstance(options, dict) else {}
        if choice and choice_in(preset.get(group, {})) not in ({}, choice):
            del preset[group]  # The preset's options were for the choice that the user has replaced.
    chooses_data = any(key in given.get("data", {}) for key in ("name", "_target_", "root", "download"))
    if not chooses_data:
        # conf/ holds no MNIST, so every machine falls back on the packaged sample, for which the targets were chosen.
        preset = merged(preset, {"data.root": str(CONF)})
    return merged(preset | {"plot": False}, given)
