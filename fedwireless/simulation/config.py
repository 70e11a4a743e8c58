"""From a user's settings to a checked config, with the defaults that suit the model."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fedwireless.core.components import GROUPS, Component, choice_in, choices, flat, nested, resolve
from fedwireless.core.defaults import DEFAULTS
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.needs import Feature, Lineup, Need
from fedwireless.core.options import build, checked, options_of, unknown
from fedwireless.data import File, Mnist, Partition, Source
from fedwireless.data.sources.choice import resolve_data
from fedwireless.data.sources.in_memory import clients_in
from fedwireless.devices.availability.base import Availability
from fedwireless.devices.batteries.base import Battery
from fedwireless.devices.processors.base import Compute
from fedwireless.learning.algorithms.base import Algorithm
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.algorithms.sgd import WORK_KEYS, SgdAlgorithm
from fedwireless.learning.compression.base import Compression
from fedwireless.learning.models.base import Model
from fedwireless.learning.models.choice import model_of
from fedwireless.learning.models.linear import LinearModel, LinearRegression, Svm
from fedwireless.learning.models.neural import Mlp, NeuralModel
from fedwireless.learning.regularisers import L2, Regulariser
from fedwireless.radio.air_interface import fitted_cell
from fedwireless.radio.channels.base import Channel
from fedwireless.radio.downlinks.base import Downlink
from fedwireless.radio.policies.base import Policy
from fedwireless.radio.uplinks.base import Uplink
from fedwireless.simulation.aggregations.buffered import Buffered
from fedwireless.simulation.settings import Settings
from fedwireless.simulation.stopping import Stop
from fedwireless.simulation.task_keys import TaskKeys, taken_from

BASES: dict[str, type] = {
    "policy": Policy,
    "channel": Channel,
    "uplink": Uplink,
    "downlink": Downlink,
    "compute": Compute,
    "availability": Availability,
    "battery": Battery,
    "algorithm": Algorithm,
    "compression": Compression,
    "regulariser": Regulariser,
    "data": Source,
    "partition": Partition,
    "stop": Stop,
}
"""The class that a plug-in of each group derives from. A model is a torch module, and two groups take no plug-in."""

MAX_SAMPLES = 20_000_000
_BY_MODEL = ("algorithm", "data")  # Their defaults depend on the model.
_ADDED_SINCE_RELEASE = {
    "bandwidth",
    *("cells", "loss", "class_weights", "metrics", "augment"),
    "power_dbm",
    "regress",
    "precision",
    "fast",
}  # A config that 0.1.0 stored is whole without them.


@dataclass(frozen=True)
class Config:
    """Everything that decides a run."""

    settings: Settings
    policy: Component
    channel: Component
    uplink: Component
    downlink: Component
    compute: Component
    availability: Component
    battery: Component
    aggregation: Component
    algorithm: Component
    compression: Component
    model: Component
    regulariser: Component
    data: Component
    partition: Component
    cloud: Component
    stop: Component
    task_keys: TaskKeys
    notes: tuple[str, ...] = ()
    """What the user should know about the settings, such as a key that has no effect."""

    def as_dict(self) -> dict[str, Any]:
        """The form that ``summary.json`` stores and :func:`configure` reads."""
        return dataclasses.asdict(self.settings) | {group: getattr(self, group).as_dict() for group in GROUPS}

    def create_model(self) -> Model:
        return model_of(self.model, self.settings.regress, self.settings.loss is not None)

    def lineup(self, cell: int = 0) -> Lineup:
        """New parts, for one cell of one trial. A list for the UEs of all cells gives it its own."""
        chosen, num_ues = {group: getattr(self, group) for group in GROUPS}, self.settings.K
        for group, choice in chosen.items():
            lists = {name: values for name, values in choice.lists_for_each_ue().items() if len(values) > num_ues}
            own = {name: values[cell * num_ues : (cell + 1) * num_ues] for name, values in lists.items()}
            chosen[group] = replace(choice, options=choice.options | own)
        return Lineup(chosen, model=self.create_model())

    def code_checksums(self) -> dict[str, str]:
        """One for each group that has a plug-in, and for each function of the user's."""
        plug_ins = {group: getattr(self, group).code_checksum() for group in GROUPS if getattr(self, group).target}
        return plug_ins | {key: function.checksum for key, function in self.task_keys.functions.items()}


def configure(settings: Mapping[str, Any]) -> Config:
    """Check ``settings``, whose keys are those of the command line. It reads no data."""
    values = nested(settings)
    groups = {group: values.pop(group, {}) for group in GROUPS}
    task_keys = taken_from(values)
    values |= task_keys.stored()
    if clients := clients_in(groups["data"].get("_target_")):  # Each is a UE, unless the user says otherwise.
        values.setdefault("K", max(1, len(clients) // checked(Settings, values)["cells"]))
        values.setdefault("N", min(DEFAULTS["N"], checked(Settings, values)["K"]))
        groups["partition"] = groups["partition"] or {"name": "column"}
    for key in values:
        if key not in options_of(Settings):
            raise unknown("key", key, [*options_of(Settings), *GROUPS, "resume"])

    model_choice = resolve("model", groups["model"])
    model = model_of(model_choice)
    chosen = {group: resolve(group, groups[group], base) for group, base in BASES.items() if group not in _BY_MODEL}
    chosen |= {group: _built_in(group, groups[group]) for group in ("aggregation", "cloud")}
    averager = _needs_fedavg(chosen, checked(Settings, values)["cells"])
    algorithm = _algorithm(groups["algorithm"], model, model_choice.name, "fedavg" if averager else model.algorithm)
    is_dual = algorithm.derives_from(DualAlgorithm)
    defaults = {"xi": model.head_xi if is_dual and isinstance(model, NeuralModel) else model.xi, "trials": model.trials}
    config = Config(
        build(Settings, values | {key: value for key, value in defaults.items() if values.get(key) is None}),
        algorithm=algorithm,
        model=model_choice,
        data=_data(groups["data"], model),
        task_keys=task_keys,
        notes=(),
        **chosen,
    )
    for group in GROUPS:
        if group != "model":
            _check_builds(group, getattr(config, group))
    parts = config.lineup()
    parts.check()
    if config.settings.cells > 1:
        _check_cells(config, parts)
    fitted_cell(config.settings, parts, cells=config.settings.cells)  # A part may refuse the cell.
    _check_settings(config, model, is_dual)
    _check_task(config, model, is_dual, flat(nested(settings)))
    if config.settings.regress:
        _check_regression(config)
    notes = list(_idle_notes(config, parts, flat(nested(settings))))
    if averager and model.algorithm != "fedavg" and not choice_in(groups["algorithm"]):
        notes.append(f"{averager} trains by fedavg, not {model.algorithm}. Compare with algorithm=fedavg.")
    return replace(config, notes=tuple(notes))


def _built_in(group: str, given: dict[str, Any]) -> Component:
    component = resolve(group, given)
    if component.target:
        raise ConfigError(
            f"{group}={component.name} is not allowed: it takes no plug-in. Use {' or '.join(choices(group))}, and put "
            "a rule of your own into an algorithm's combine_updates."
        )
    return component


def _needs_fedavg(chosen: Mapping[str, Component], cells: int) -> str | None:
    """The setting that rules out the dual algorithms as a default."""
    if getattr(chosen["uplink"].factory, "sums", False):
        return f"uplink={chosen['uplink'].name}"
    if cells > 1 and chosen["cloud"].options["period"]:
        return f"cells={cells}"
    return "aggregation=buffered" if chosen["aggregation"].derives_from(Buffered) else None


def _idle_notes(config: Config, parts: Lineup, given: Mapping[str, Any]) -> Iterator[str]:
    """A note for each key that was set, and that a component declares to have no effect.

    A resolved config that is passed back holds every key, so there only a changed value counts as set.
    """
    is_resolved = options_of(Settings).keys() - _ADDED_SINCE_RELEASE <= given.keys()
    fields = dict(options_of(Settings))
    idle: dict[str, str] = {}
    if config.settings.cells == 1:
        idle |= dict.fromkeys(("cloud.period", "cloud.seconds"), "with cells=1. Set cells above 1.")
    if config.model.derives_from(LinearRegression):
        idle["regress"] = "on model=linreg, which always regresses."
    if config.settings.regress and config.model.derives_from(Mlp):
        idle["model.loss"] = "with regress=true, whose loss is the squared error."
    for group in GROUPS:
        component = getattr(config, group)
        fields |= {f"{group}.{name}": field for name, field in options_of(component.factory).items()}
        idle |= parts[group].idle_keys()
    for key, reason in idle.items():
        default = fields[key].default if key in fields else None
        if given.get(key) is not None and not (is_resolved and given[key] == default):
            yield f"{key} has no effect {reason}"


def _algorithm(given: dict[str, Any], model: Model, model_name: str, default: str) -> Component:
    algorithm = resolve("algorithm", given, Algorithm, default)
    options = dict(algorithm.options)
    if algorithm.derives_from(DualAlgorithm) and isinstance(model, LinearModel):
        for key in (*options_of(SgdAlgorithm), "warmup"):
            if given.get(key) is not None:
                raise UnusedOption(
                    f"algorithm.{key}",
                    f"algorithm.{key} has no meaning here: algorithm={algorithm.name} takes no SGD steps with "
                    f"model={model_name}. Remove it, or use algorithm=fedavg.",
                )
            options.pop(key, None)
    elif algorithm.derives_from(SgdAlgorithm) and "lr" in options:
        has_work = options["steps"] or options["epochs"]
        for key in ("lr", "batch_size") if has_work else WORK_KEYS:
            options[key] = options[key] or getattr(model.sgd, key) or None
    return replace(algorithm, options=options)


def _data(given: dict[str, Any], model: Model) -> Component:
    data = resolve_data(given)
    if not data.derives_from(Source):
        return data
    defaults: dict[str, Any] = {} if data.derives_from(File) else {"samples_per_ue": model.samples_per_ue}
    if isinstance(model, Svm) and data.derives_from(Mnist):
        defaults["classes"] = [0, 8]
    return resolve("data", defaults | given, Source)


def _check_builds(group: str, component: Component) -> None:
    try:
        inspect.signature(component.factory).bind(**component.options)
    except TypeError as error:
        raise ConfigError(f"Cannot build {group}={component.name}: {error}. Give it as {group}.NAME=VALUE.") from None


def _check_cells(config: Config, parts: Lineup) -> None:
    cells, period = f"cells={config.settings.cells}", config.cloud.options["period"]
    parts.require(cells, Need(Feature.NEIGHBOURS, "has the cells interfere", "Use channel=ppp or ideal."))
    parts.require(cells, Need(Feature.SYNCHRONY, "has all cells schedule at one time", "Use aggregation=sync."))
    reason = "needs each UE's power before anyone sends, which over the air follows the interference"
    parts.require(cells, Need(Feature.SINGLE_UPDATES, reason, "Use a digital uplink."))
    if period:
        fix = "Use algorithm=fedavg, or cloud.period=null."
        parts.require(cells, Need(Feature.AVERAGING, "has a cloud average the models", fix))
        if period % (rounds := parts["policy"].rounds_per_aggregation):
            raise ConfigError(
                f"policy={config.policy.name} collects uploads on one model for {rounds} rounds, and cloud.period="
                f"{period} would change it in between. Set cloud.period to a multiple of {rounds}."
            )


def _check_settings(config: Config, model: Model, is_dual: bool) -> None:
    settings, algorithm, regulariser = config.settings, config.algorithm.name, config.regulariser.name
    samples, num_ues = config.data.options.get("samples_per_ue") or 1, settings.cells * settings.K
    if num_ues * samples > MAX_SAMPLES:
        raise ConfigError(
            f"K·cells={num_ues} UEs with data.samples_per_ue={samples} hold {num_ues * samples:,} samples, and "
            f"the limit is {MAX_SAMPLES:,}. Lower one of them."
        )
    for group in GROUPS:
        for name, values in getattr(config, group).lists_for_each_ue().items():
            if len(values) not in (settings.K, settings.cells * settings.K):
                raise ConfigError(
                    f"{group}.{name} lists {len(values):,} values, and K={settings.K}. Give one number, or one for "
                    f"each UE{' of a cell or of all cells' * (settings.cells > 1)}."
                )
    if config.stop.options.get("accuracy") and config.create_model().metric != "accuracy":
        raise ConfigError(f"stop.accuracy needs a classifier, and model={config.model.name} is none here. Remove it.")
    if is_dual and not settings.xi:
        raise ConfigError(f"algorithm={algorithm} works in the dual, which needs xi above 0. Or use algorithm=fedavg.")
    if config.regulariser.factory is not L2 and not settings.xi:
        raise ConfigError(f"regulariser={regulariser} has no effect at xi=0. Set xi above 0, such as xi=1e-4.")
    if settings.device != "cpu" and not isinstance(model, NeuralModel):
        raise ConfigError(f"device={settings.device} is for neural models; model={config.model.name} runs on the cpu.")
    if settings.precision != "float32" and not isinstance(model, NeuralModel):
        raise ConfigError(
            f"precision={settings.precision} is for neural models; model={config.model.name} works in float64."
        )


def _check_task(config: Config, model: Model, is_dual: bool, given: Mapping[str, Any]) -> None:
    settings, validation = config.settings, config.data.options.get("validation_fraction")
    neural = {key: getattr(settings, key) for key in ("loss", "metrics", "augment")}
    for key in (key for key, value in (neural | {"data.validation_fraction": validation}).items() if value):
        if not isinstance(model, NeuralModel):
            raise ConfigError(f"{key} is for neural models, and model={config.model.name} is none. Use model=mlp.")
        if is_dual:
            raise ConfigError(
                f"{key} is for a network that trains to the end, and algorithm={config.algorithm.name} gives it up for "
                "a linear head. Use algorithm=fedavg."
            )
    if settings.loss is not None:
        has_own_loss = config.model.derives_from(Mlp) and config.model.options["loss"] != Mlp.loss
        is_resolved = options_of(Settings).keys() <= given.keys()
        others = {"regress": settings.regress, "class_weights": settings.class_weights}
        others["model.loss"] = has_own_loss or (
            config.model.derives_from(Mlp) and "model.loss" in given and not is_resolved
        )
        for key in (key for key, value in others.items() if value):
            raise ConfigError(f"loss= is the whole loss, so {key} has no meaning beside it. Remove one of them.")
    if settings.class_weights is not None and config.create_model().target != "class":
        raise ConfigError(f"class_weights needs a classifier, and model={config.model.name} is none here. Remove it.")
    if config.stop.options.get("patience") and not validation:
        raise ConfigError(
            "stop.patience watches the validation loss. Add a part for it, as data.validation_fraction=0.1."
        )


def _check_regression(config: Config) -> None:
    model = config.create_model()
    if model.target != "value":
        raise ConfigError(
            f"regress=true is for neural models, and model={config.model.name} cannot predict a value. "
            "Use model=linreg or model=mlp, or remove regress."
        )
    if isinstance(model, NeuralModel) and not config.data.create().regresses(model.target):
        raise ConfigError(
            f"regress=true needs labels that are values, and those of data={config.data.name} are classes. "
            "Give your own data, as in data=file data.path=FILE, or remove regress."
        )
