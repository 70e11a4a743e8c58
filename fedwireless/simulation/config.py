"""Turns a user's settings into a checked config, with the defaults that suit the model."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fedwireless.core.components import GROUPS, Component, choice_in, choices, flat, nested, resolve
from fedwireless.core.defaults import DEFAULTS
from fedwireless.core.errors import ConfigError, UnusedOption
from fedwireless.core.inputs import Inputs, ReadsFiles
from fedwireless.core.needs import Feature, Need, Parts
from fedwireless.core.options import build, checked, options_of, unknown
from fedwireless.data import Column, File, Mnist, Partition, Source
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
from fedwireless.simulation.task_keys import TaskKeys, pop_task_keys
from fedwireless.simulation.upload_log import check_log_size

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
"""The class that a plug-in of each group derives from.

Three groups are not here: a user's model is a torch module, and ``aggregation`` and ``cloud`` take no plug-in.
"""

MAX_SAMPLES = 20_000_000
"""The most samples that the UEs of all cells may hold together."""

_GROUPS_THAT_DEPEND_ON_THE_MODEL = ("algorithm", "data")

# A config that release 0.1.0 stored is complete without these keys.
_KEYS_ADDED_SINCE_RELEASE = {
    "augment",
    "bandwidth",
    "cells",
    "class_weights",
    "fast",
    "loss",
    "metrics",
    "power_dbm",
    "precision",
    "regress",
    "save_uploads",
}


@dataclass(frozen=True)
class Config:
    """The checked config of a run, which :func:`configure` builds.

    ``settings`` holds the top-level keys, and ``task_keys`` the user's functions among them. Each group, such as
    ``policy``, has a :class:`Component`, which is the chosen class with its options.
    """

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
    inputs: Inputs = dataclasses.field(default_factory=Inputs, compare=False, repr=False)
    """What the parts have read from files so far. All parts that this config builds share it."""

    def as_dict(self) -> dict[str, Any]:
        """The config as plain values, in the form that ``summary.json`` stores and :func:`configure` reads."""
        return dataclasses.asdict(self.settings) | {group: getattr(self, group).as_dict() for group in GROUPS}

    def create_model(self) -> Model:
        """Build the chosen model, with the keys ``regress`` and ``loss`` applied."""
        return model_of(self.model, self.settings.regress, self.settings.loss is not None)

    def new_parts(self, cell: int = 0) -> Parts:
        """Build a new instance of every group's choice, for one cell of one trial.

        If an option lists a value for each UE of all cells, this cell gets only the K values of its UEs.
        """
        num_ues = self.settings.K
        chosen = {}
        for group in GROUPS:
            choice = getattr(self, group)
            options = dict(choice.options)
            for name, values in choice.lists_for_each_ue().items():
                if len(values) > num_ues:
                    options[name] = values[cell * num_ues : (cell + 1) * num_ues]
            chosen[group] = replace(choice, options=options)
        parts = Parts(chosen, model=self.create_model())
        for group in GROUPS:
            if isinstance(parts[group], ReadsFiles):
                parts[group]._join_run(self.inputs, self.settings.cells * num_ues)
        return parts

    def for_a_new_run(self) -> "Config":
        """A copy that has read no file yet. What it reads is freed with it, though a sweep keeps the original."""
        return replace(self, inputs=Inputs())

    def code_checksums(self) -> dict[str, str]:
        """A checksum of the code of each plug-in, by its group, and of each of the user's functions, by its key."""
        plug_ins = {group: getattr(self, group).code_checksum() for group in GROUPS if getattr(self, group).target}
        return plug_ins | {key: function.checksum for key, function in self.task_keys.functions.items()}


def configure(settings: Mapping[str, Any]) -> Config:
    """Check a user's ``settings``, and fill in the defaults. It reads no data.

    Args:
        settings: The keys of the command line, dotted or nested.

    Raises:
        ConfigError: If a key is unknown, a value is out of range, or two choices do not work together.
    """
    # Separate each group's keys from the top-level ones.
    values = nested(settings)
    groups = {group: values.pop(group, {}) for group in GROUPS}
    task_keys = pop_task_keys(values)
    values |= task_keys.stored()
    clients = clients_in(groups["data"].get("_target_"))
    if clients:  # The data came split into clients. Each is a UE, unless the user says otherwise.
        values.setdefault("K", max(1, len(clients) // checked(Settings, values)["cells"]))
        values.setdefault("N", min(DEFAULTS["N"], checked(Settings, values)["K"]))
        groups["partition"] = groups["partition"] or {"name": "column"}
    for key in values:
        if key not in options_of(Settings):
            raise unknown("key", key, [*options_of(Settings), *GROUPS, "resume"])

    # Resolve each group's choice. The model comes first, because other defaults depend on it.
    model_choice = resolve("model", groups["model"])
    model = model_of(model_choice)
    chosen: dict[str, Any] = {}
    for group, base in BASES.items():
        if group not in _GROUPS_THAT_DEPEND_ON_THE_MODEL:
            chosen[group] = resolve(group, groups[group], base)
    for group in ("aggregation", "cloud"):
        chosen[group] = _resolve_built_in(group, groups[group])
    needs_fedavg = _setting_that_needs_fedavg(chosen, checked(Settings, values))
    default_algorithm = "fedavg" if needs_fedavg else model.algorithm
    algorithm = _resolve_algorithm(groups["algorithm"], model, model_choice.name, default_algorithm)
    is_dual = algorithm.derives_from(DualAlgorithm)
    if values.get("xi") is None:
        values["xi"] = model.head_xi if is_dual and isinstance(model, NeuralModel) else model.xi
    if values.get("trials") is None:
        values["trials"] = model.trials
    config = Config(
        build(Settings, values),
        algorithm=algorithm,
        model=model_choice,
        data=_resolve_data_for_model(groups["data"], model),
        task_keys=task_keys,
        notes=(),
        **chosen,
    )

    # Check that the choices can be built, and that they work together.
    for group in GROUPS:
        if group != "model":
            _check_constructor_arguments(group, getattr(config, group))
    parts = config.new_parts()
    parts.check()
    if config.settings.cells > 1:
        _check_several_cells(config, parts)
    cell = fitted_cell(config.settings, parts, cells=config.settings.cells)  # A part may refuse it with an error.
    if config.settings.save_uploads:
        check_log_size(config.settings.rounds, config.settings.cells * cell.slots)
    _check_settings(config, model, is_dual)
    given = flat(nested(settings))
    _check_task_keys(config, model, is_dual, given)
    if config.settings.regress:
        _check_regression(config)

    notes = list(_notes_on_idle_keys(config, parts, given))
    if needs_fedavg and model.algorithm != "fedavg" and not choice_in(groups["algorithm"]):
        notes.append(f"{needs_fedavg} trains by fedavg, not {model.algorithm}. Compare with algorithm=fedavg.")
    return replace(config, notes=tuple(notes))


def _resolve_built_in(group: str, given: dict[str, Any]) -> Component:
    """Resolve the choice of a group that takes no plug-in."""
    component = resolve(group, given)
    if component.target:
        raise ConfigError(
            f"{group}={component.name} is not allowed: it takes no plug-in. Use {' or '.join(choices(group))}, and put "
            "a rule of your own into an algorithm's combine_updates."
        )
    return component


def _setting_that_needs_fedavg(chosen: Mapping[str, Component], settings: Mapping[str, Any]) -> str | None:
    """The setting that rules out a dual algorithm as the default, in words such as "uplink=analog", or None."""
    for group, feature in (("uplink", Feature.SINGLE_UPDATES), ("regulariser", Feature.STRONG_CONVEXITY)):
        _check_constructor_arguments(group, chosen[group])
        if feature not in chosen[group].create().declare_offers():
            return f"{group}={chosen[group].name}"
    _check_constructor_arguments("compression", chosen["compression"])
    if chosen["compression"].create()._encodes:
        return f"compression={chosen['compression'].name}"
    if settings["xi"] == 0:
        return "xi=0"
    if settings["cells"] > 1 and chosen["cloud"].options["period"]:
        return f"cells={settings['cells']}"
    if chosen["aggregation"].derives_from(Buffered):
        return "aggregation=buffered"
    return None


def _notes_on_idle_keys(config: Config, parts: Parts, given: Mapping[str, Any]) -> Iterator[str]:
    """Yield a note for each key that the user set, and that has no effect beside the other settings.

    A resolved config that is passed back holds every key, so there only a changed value counts as set.
    """
    is_resolved = options_of(Settings).keys() - _KEYS_ADDED_SINCE_RELEASE <= given.keys()
    fields = dict(options_of(Settings))
    idle: dict[str, str] = {}  # For each key, the words to follow "KEY has no effect".
    if config.settings.cells == 1:
        idle |= dict.fromkeys(("cloud.period", "cloud.seconds"), "with cells=1. Set cells above 1.")
    if config.model.derives_from(LinearRegression):
        idle["regress"] = "on model=linreg, which always regresses."
    if config.settings.regress and config.model.derives_from(Mlp):
        idle["model.loss"] = "with regress=true, whose loss is the squared error."
    if config.data.derives_from(File) and not config.partition.derives_from(Column):
        idle["data.owners"] = f"with partition={config.partition.name}, which pools all owners. Use partition=column."
    for group in GROUPS:
        component = getattr(config, group)
        fields |= {f"{group}.{name}": field for name, field in options_of(component.factory).items()}
        idle |= parts[group].idle_keys()
    for key, reason in idle.items():
        default = fields[key].default if key in fields else None
        if given.get(key) is not None and not (is_resolved and given[key] == default):
            yield f"{key} has no effect {reason}"


def _resolve_algorithm(given: dict[str, Any], model: Model, model_name: str, default: str) -> Component:
    """Resolve the algorithm, and fit its options of local SGD to the model."""
    algorithm = resolve("algorithm", given, Algorithm, default)
    options = dict(algorithm.options)
    if algorithm.derives_from(DualAlgorithm) and isinstance(model, LinearModel):
        # A dual algorithm takes SGD steps only with a network, so here it has no such options.
        for key in (*options_of(SgdAlgorithm), "warmup"):
            if given.get(key) is not None:
                raise UnusedOption(
                    f"algorithm.{key}",
                    f"algorithm.{key} has no meaning here: algorithm={algorithm.name} takes no SGD steps with "
                    f"model={model_name}. Remove it, or use algorithm=fedavg.",
                )
            options.pop(key, None)
    elif algorithm.derives_from(SgdAlgorithm) and "lr" in options:
        # The model gives the defaults. If the user set steps or epochs, neither of those two gets one.
        has_steps_or_epochs = options["steps"] or options["epochs"]
        keys_to_fill = ("lr", "batch_size") if has_steps_or_epochs else WORK_KEYS
        for key in keys_to_fill:
            options[key] = options[key] or getattr(model.sgd, key) or None
    return replace(algorithm, options=options)


def _resolve_data_for_model(given: dict[str, Any], model: Model) -> Component:
    """Resolve the data source, with the model's defaults for the samples of each UE and for the classes."""
    data = resolve_data(given)
    if not data.derives_from(Source):
        return data
    defaults: dict[str, Any] = {}
    if not data.derives_from(File):
        defaults["samples_per_ue"] = model.samples_per_ue
    if isinstance(model, Svm) and data.derives_from(Mnist):
        defaults["classes"] = [0, 8]
    return resolve("data", defaults | given, Source)


def _check_constructor_arguments(group: str, component: Component) -> None:
    """Refuse a choice whose class cannot be called with its options."""
    try:
        inspect.signature(component.factory).bind(**component.options)
    except TypeError as error:
        raise ConfigError(f"Cannot build {group}={component.name}: {error}. Give it as {group}.NAME=VALUE.") from None


def _check_several_cells(config: Config, parts: Parts) -> None:
    """Refuse the choices that do not work with ``cells`` above 1."""
    setting = f"cells={config.settings.cells}"
    parts.require(setting, Need(Feature.NEIGHBOURS, "has the cells interfere", "Use channel=ppp or ideal."))
    parts.require(setting, Need(Feature.SYNCHRONY, "has all cells schedule at one time", "Use aggregation=sync."))
    reason = "needs each UE's power before anyone sends, which over the air follows the interference"
    parts.require(setting, Need(Feature.SINGLE_UPDATES, reason, "Use a digital uplink."))

    period = config.cloud.options["period"]
    if period:
        fix = "Use algorithm=fedavg, or cloud.period=null."
        parts.require(setting, Need(Feature.AVERAGING, "has a cloud average the models", fix))
        rounds = parts["policy"].rounds_per_aggregation
        if period % rounds != 0:
            raise ConfigError(
                f"policy={config.policy.name} collects uploads on one model for {rounds} rounds, and cloud.period="
                f"{period} would change it in between. Set cloud.period to a multiple of {rounds}."
            )


def _check_settings(config: Config, model: Model, is_dual: bool) -> None:
    """Refuse top-level keys that do not fit the chosen data, model, algorithm or regulariser."""
    settings = config.settings
    algorithm = config.algorithm.name
    regulariser = config.regulariser.name
    num_ues = settings.cells * settings.K
    samples = config.data.options.get("samples_per_ue") or 1
    if num_ues * samples > MAX_SAMPLES:
        raise ConfigError(
            f"K·cells={num_ues} UEs with data.samples_per_ue={samples} hold {num_ues * samples:,} samples, and "
            f"the limit is {MAX_SAMPLES:,}. Lower one of them."
        )
    for group in GROUPS:
        for name, values in getattr(config, group).lists_for_each_ue().items():
            if len(values) not in (settings.K, num_ues):
                which_ues = "each UE of a cell or of all cells" if settings.cells > 1 else "each UE"
                raise ConfigError(
                    f"{group}.{name} lists {len(values):,} values, and K={settings.K}. Give one number, or one for "
                    f"{which_ues}."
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


def _check_task_keys(config: Config, model: Model, is_dual: bool, given: Mapping[str, Any]) -> None:
    """Refuse a loss, metrics, augmentation, class weights or validation that the model or algorithm cannot use."""
    settings = config.settings
    validation_fraction = config.data.options.get("validation_fraction")
    neural_keys = {
        "loss": settings.loss,
        "metrics": settings.metrics,
        "augment": settings.augment,
        "data.validation_fraction": validation_fraction,
    }
    for key, value in neural_keys.items():
        if not value:
            continue
        if not isinstance(model, NeuralModel):
            raise ConfigError(f"{key} is for neural models, and model={config.model.name} is none. Use model=mlp.")
        if is_dual:
            raise ConfigError(
                f"{key} is for a network that trains to the end, and algorithm={config.algorithm.name} gives it up for "
                "a linear head. Use algorithm=fedavg."
            )
    if settings.loss is not None:
        other_loss_keys = {
            "regress": settings.regress,
            "class_weights": settings.class_weights,
            "model.loss": _has_set_mlp_loss(config, given),
        }
        for key, value in other_loss_keys.items():
            if value:
                raise ConfigError(f"loss= is the whole loss, so {key} has no meaning beside it. Remove one of them.")
    if settings.class_weights is not None and config.create_model().target != "class":
        raise ConfigError(f"class_weights needs a classifier, and model={config.model.name} is none here. Remove it.")
    if config.stop.options.get("patience") and not validation_fraction:
        raise ConfigError(
            "stop.patience watches the validation loss. Add a part for it, as data.validation_fraction=0.1."
        )


def _has_set_mlp_loss(config: Config, given: Mapping[str, Any]) -> bool:
    """Whether the user set ``model.loss``. A resolved config holds every key, so there only a changed value counts."""
    if not config.model.derives_from(Mlp):
        return False
    if config.model.options["loss"] != Mlp.loss:
        return True
    is_resolved = options_of(Settings).keys() - _KEYS_ADDED_SINCE_RELEASE <= given.keys()
    return "model.loss" in given and not is_resolved


def _check_regression(config: Config) -> None:
    """Refuse ``regress=true`` unless the model predicts values, and the data's labels are values."""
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
