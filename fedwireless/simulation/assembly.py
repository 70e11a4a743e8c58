"""Builds the learning side of a trial from its parts."""

from fedwireless.core.errors import PluginError
from fedwireless.core.needs import Lineup
from fedwireless.core.streams import Streams
from fedwireless.data import Dataset, Scaler, Shares
from fedwireless.learning.algorithms.base import Algorithm, Protocol
from fedwireless.learning.algorithms.dual import DualAlgorithm
from fedwireless.learning.learner import Learner
from fedwireless.learning.models.neural import NeuralModel
from fedwireless.learning.task import Problem
from fedwireless.radio.air_interface import fitted_cell
from fedwireless.simulation.settings import Settings


def check_inputs(settings: Settings, parts: Lineup) -> tuple[dict[str, str | None], list[str]]:
    """The checksums of any files of the channel and the availability, by their keys in a summary; and notes on them."""
    channel, availability = parts["channel"], parts["availability"]
    checksums = {
        "channel_checksum": channel.check(fitted_cell(settings, parts), settings.rounds),
        "availability_checksum": availability.check(settings.K),
    }
    return checksums, [*channel.input_notes(), *availability.input_notes()]


def load_data(parts: Lineup) -> tuple[Dataset, Scaler]:
    """The data of a run, which all its trials share."""
    source, model = parts["data"], parts["model"]
    dataset = source.load(model.target)
    return dataset, source.scaler(dataset, standardise_pixels=isinstance(model, NeuralModel))


def problem_of(
    settings: Settings, parts: Lineup, dataset: Dataset, scaler: Scaler, streams: Streams, threads: int
) -> Problem:
    """It shares the data out among the UEs."""
    source, partition = parts["data"], parts["partition"]
    shares = partition.split(dataset, settings.K, source.samples_per_ue, streams("data"))
    if not (isinstance(shares, Shares) and shares.fit(settings.K, len(dataset.y_train))):
        raise PluginError(
            f"Partition {type(partition).__name__} must return Shares.from_sizes(rows, sizes), with sizes of shape "
            f"({settings.K},) that are positive and add up to the rows, and rows from 0 to {len(dataset.y_train) - 1}."
        )
    return Problem(
        dataset=dataset,
        scaler=scaler,
        shares=shares,
        penalty=parts["regulariser"].checked_penalty(settings.xi),
        streams=streams,
        centre_targets=source.scale != "none",
        device=settings.device,
        threads=threads,
        sgd=parts["model"].sgd,
        precision=settings.precision,
        scale=source.scale,
    )


def learner_of(settings: Settings, parts: Lineup, problem: Problem, fast: bool) -> Learner:
    algorithm: Algorithm = parts["algorithm"]
    if isinstance(parts["model"], NeuralModel) and isinstance(algorithm, DualAlgorithm):
        from fedwireless.learning.neural.dual_head import DualHead

        algorithm = DualHead(algorithm)
    period = parts["policy"].rounds_per_aggregation
    protocol = Protocol(fitted_cell(settings, parts).slots * period, period, is_summed=parts["uplink"].sums)
    algorithm.attach(parts["model"].task(problem), protocol, parts["compression"], problem.streams)
    return parts["aggregation"].learner(algorithm, fast)
