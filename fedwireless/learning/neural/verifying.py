"""Before a trial, a few real batches go through the chosen way of training and through a plain PyTorch loop."""

import functools
from typing import NamedTuple

import numpy as np
import torch

from fedwireless.core.errors import PluginError
from fedwireless.learning.neural.inputs import Inputs
from fedwireless.learning.neural.network import Network, first_output
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.trainer import Trainer
from fedwireless.learning.neural.work import Client, Work
from fedwireless.learning.neural.workers import one_torch_thread

_OF_ITS_MOVE, _OF_ALL_MOVES, _OF_ITS_SIZE = 0.02, 0.002, 1e-5  # Sums round in another order, and a ReLU may then flip.
_IN_LOW_PRECISION = 25  # The factor on all three.
_AFTER_A_ROUGH_STEP = 12  # Likewise. In a deep network one flip sets off many, so the first step then decides.


class Trained(NamedTuple):
    """The model after the batches, and its first outputs on some test samples."""

    weights: np.ndarray
    outputs: np.ndarray


class Verdict(NamedTuple):
    """What the comparison showed.

    Attributes:
        constant_numbers: How many of the buffers' numbers belong to buffers that training left as they were.
    """

    constant_numbers: int
    notes: list[str]


def verify(trainer: Trainer, work: Work, client: Client, test: Inputs) -> Verdict:
    """Make ``trainer`` fall back until it agrees with the plain loop. Neither its module nor any stream is changed.

    Adam would blow a rounding up to a whole step, so both sides take SGD in its place.
    """
    work = work._replace(sgd=work.sgd._replace(adam=False, prox=0.0, clip=0.0, momentum=0.0))
    whole, notes = _Comparison(trainer, work, client, test), []
    first_step = functools.cache(lambda: _Comparison(trainer, work, client._replace(batches=client.batches[:1]), test))

    def fault_of_the_way() -> str | None:
        ours = whole.chosen_way()
        if not whole.fault_of(ours):
            return None
        return whole.fault_of(ours, _AFTER_A_ROUGH_STEP) or first_step().fault_of(first_step().chosen_way())

    while fault := fault_of_the_way():
        if trainer.fall_back(f"a faster way gave another result than a plain loop for {fault}"):
            continue
        name = whole.network.name
        if not whole.fault_of(_Comparison(trainer, work, client, test).plain):
            raise PluginError(
                f"The model {name} gives another result here than in a plain PyTorch loop, for {fault}. Keep "
                "all that changes in parameters and buffers of a fixed shape, and do not replace them."
            )
        notes.append(f"Warning: the model {name} does not repeat itself under one seed, so nor will this run.")
        break
    trainer.renew()
    buffers, trained = whole.spans[len(whole.network.parameters) :], whole.plain.weights
    constant = [span for span in buffers if np.array_equal(trained[span], work.weights[span], equal_nan=True)]
    return Verdict(sum(span.stop - span.start for span in constant), notes)


class _Comparison:
    """What the plain loop makes of one client's batches."""

    def __init__(self, trainer: Trainer, work: Work, client: Client, test: Inputs) -> None:
        self._trainer, self._work, self._client, self._test = trainer, work, client, test
        self._rows = trainer.pieces(np.arange(len(test)))[0]
        self.network = trainer.blueprint.network(trainer.encoding)
        self.plain, self._unused = _plain_loop(self.network, work, client, test, self._rows, trainer.blueprint.seed)
        sizes = self.network.sizes
        self.spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]

    def chosen_way(self) -> Trained:
        """Its evaluation is of the plain loop's weights."""
        self._trainer.renew()
        self._trainer.train(self._work, [self._client])
        outputs = self._trainer.evaluated(self.plain.weights, self._test, self._rows, self._work.criterion)
        return Trained(self._client.model.copy(), _first(outputs))

    @np.errstate(invalid="ignore", over="ignore")
    def fault_of(self, other: Trained, factor: float = 1) -> str | None:
        """What differs by more than rounding, with ``factor`` times the usual room for the weights."""
        plain, network = self.plain, self.network
        slack = _IN_LOW_PRECISION if self._work.is_bfloat16 or network.is_half else 1
        moves = np.nan_to_num(plain.weights - self._work.weights, posinf=0, neginf=0).astype(float)
        floor = _OF_ALL_MOVES * np.linalg.norm(moves[: self.spans[len(network.parameters) - 1].stop])
        for number, (name, span) in enumerate(zip(network.names, self.spans, strict=True)):
            room = 0 if number in self._unused else max(slack, factor)
            allowed = room * float(_OF_ITS_MOVE * np.linalg.norm(moves[span]) + floor)
            if _is_apart(other.weights[span], plain.weights[span], allowed, room):
                return f"'{name}' after training"
        return "the evaluation" if _is_apart(other.outputs, plain.outputs, 0, 100 * slack) else None


def _is_apart(ours: np.ndarray, plain: np.ndarray, allowed: float, of_size: float) -> bool:
    """Where the plain loop has diverged, there is nothing to compare."""
    if ours.shape != plain.shape:
        return True
    ours, plain = (values[np.isfinite(plain)].astype(complex) for values in (ours, plain))
    return not np.linalg.norm(ours - plain) <= allowed + of_size * _OF_ITS_SIZE * np.linalg.norm(plain)


def _plain_loop(
    network: Network, work: Work, client: Client, test: Inputs, rows: np.ndarray, seed: int
) -> tuple[Trained, set[int]]:
    """It also gives the numbers of the parameters that never had a gradient, which torch's optimisers leave alone.

    The step is written out, since torch.optim takes seconds to import the compiler.
    """
    parameters, sgd = network.parameters, work.sgd
    unused = set(range(len(parameters)))
    with one_torch_thread(), seeded(client.seed, work.x.device), torch.enable_grad():
        for step, batch in enumerate(batch for batch in client.batches if network.can_train_on(len(batch))):
            network.set_mode(training=True, batch_size=len(batch))
            x, y = work.batch(batch, client.seed, step)
            with work.precision():
                outputs = work.criterion.outputs(network, x)
            loss = work.criterion(outputs, y)
            if loss.requires_grad:
                loss.backward()
            with torch.no_grad():
                for number, tensor in enumerate(parameters):
                    if tensor.grad is not None:
                        tensor -= sgd.lr * (sgd.weight_decay * tensor + tensor.grad.to_dense())
                        tensor.grad = None
                        unused.discard(number)
    weights = network.read()
    with one_torch_thread(), seeded(seed, work.x.device), torch.no_grad():
        network.set_mode(training=False)
        outputs = _first(work.criterion.outputs(network, test[rows]))
    return Trained(weights, outputs), unused


def _first(outputs: object) -> np.ndarray:
    tensor = first_output(outputs).detach().cpu()
    return (tensor if tensor.is_complex() else tensor.double()).numpy()
