"""Chooses how a module's clients are trained, by its graph and never by timing, so that results repeat."""

import functools
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, cast

import numpy as np
import torch
from torch.utils._pytree import tree_map

from fedwireless.data.fields import has_fields
from fedwireless.fast.networks.compiled import compiled_scores, train_compiled
from fedwireless.fast.networks.graph import Layer, is_chain, read_graph
from fedwireless.fast.networks.stacked import train_stack
from fedwireless.fast.networks.translation import Program, translated
from fedwireless.learning.neural.building import Blueprint
from fedwireless.learning.neural.calling import Batch
from fedwireless.learning.neural.criteria import Criterion
from fedwireless.learning.neural.inputs import Encoding, Inputs
from fedwireless.learning.neural.local import train_one
from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.probe import Probe, probe_module
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.replicas import Guard, Replicas
from fedwireless.learning.neural.work import Client, Work
from fedwireless.learning.neural.workers import in_parallel, one_torch_thread

COMPILED, STACKED, PARALLEL, SERIAL = "in the compiled kernel", "stacked", "in parallel", "one by one"

_CLIENTS_IN_A_STACK = 5  # On a CPU. Fixed, so that results do not depend on the threads.
_LARGEST_STACKED = 100_000  # Weights. On a CPU a larger network has enough work in each call without.
_SAMPLES_AT_ONCE = 100


class Trainer:
    """Runs one trial's module.

    Attributes:
        way: That of full batches. A client with a batch for which the graph differs is trained in parallel.
        spare: A network to try things on, which may change it.

    Args:
        allows: Which of ``kernel`` and ``stack`` know the loss and the precision.
    """

    def __init__(self, blueprint: Blueprint, encoding: Encoding, threads: int, allows: Collection[str]) -> None:
        self.blueprint, self.encoding, self.device = blueprint, encoding, blueprint.device
        self.network = blueprint.network(encoding)
        self.spare = blueprint.network(encoding)
        self.probe: Probe = probe_module(self.spare, blueprint.example(encoding, 3), blueprint.seed)
        self._replicas = Replicas(self.network, lambda: blueprint.network(encoding))
        self._graphs: dict[tuple[int, bool], list[Layer] | None] = {}
        self._programs: dict[tuple[int, bool], Program | None] = {}
        self._threads, self._reason = threads, self.probe.needs_order
        self.way = self._chosen(allows)

    def _chosen(self, allows: Collection[str]) -> str:
        if self.probe.needs_order:
            return SERIAL
        chain, on_cpu = self.chain(2) if "stack" in allows else None, self.device.type == "cpu"
        if not on_cpu:
            return STACKED if chain else SERIAL
        if "kernel" in allows and (program := self._program(2)) and program.blocks[-1].outputs > 1:
            return COMPILED
        return STACKED if chain and sum(map(torch.numel, self.network.parameters)) <= _LARGEST_STACKED else PARALLEL

    @property
    def threads(self) -> int:
        return 1 if self._is_alone else self._threads

    @property
    def description(self) -> str:
        return self.way + (f", as {self._reason}" if self._reason else "")

    def fall_back(self, reason: str) -> bool:
        """Take the next plainer way, if there is one."""
        if self.way == SERIAL:
            return False
        if self.way == PARALLEL and self.probe.takes_channels_last:
            self.probe = self.probe._replace(takes_channels_last=False)
        else:
            self.way = SERIAL if self.way == PARALLEL or self.device.type != "cpu" else PARALLEL
        self._reason = reason
        return True

    def renew(self) -> None:
        """Forget all use so far. Only a module that is called one client after another can remember any."""
        if self.way == SERIAL:
            self.network = self.blueprint.network(self.encoding)
            self._replicas = Replicas(self.network, lambda: self.blueprint.network(self.encoding))

    def chain(self, size: int) -> list[Layer] | None:
        """The layers for training on batches of ``size``, if they can be stacked."""
        layers = self._graph(size, training=True)
        return layers if layers and is_chain(layers) else None

    def _graph(self, size: int, training: bool) -> list[Layer] | None:
        if (size, training) not in self._graphs:
            layers = None
            if self.spare.can_train_on(size) and not (has_fields(self.blueprint.raw) or self.spare.is_half):
                errors = (RuntimeError, IndexError, ValueError, AssertionError)  # Training reports them.
                with one_torch_thread(), seeded(0, self.device), suppress(*errors):
                    x = cast(torch.Tensor, self.blueprint.example(self.encoding, size))
                    layers = read_graph(self.spare, x, training)
            self._graphs[size, training] = layers
        return self._graphs[size, training]

    def _program(self, size: int, training: bool = True) -> Program | None:
        if (size, training) not in self._programs:
            layers = self._graph(size, training)
            self._programs[size, training] = translated(layers, self.spare) if layers else None
        return self._programs[size, training]

    def train(self, work: Work, clients: Sequence[Client]) -> None:
        """Fill in each client's model."""
        jobs: list[Callable[[], None]] = []
        stackable = []
        for client in sorted(clients, key=lambda client: -sum(map(len, client.batches))):
            sizes = sorted({len(batch) for batch in client.batches})
            program = self._program(sizes[0]) if self.way == COMPILED and sizes else None
            if program and all(program.same_as(self._program(size)) for size in sizes[1:]):
                jobs.append(functools.partial(train_compiled, program, work, client))
            elif self.way == STACKED and all(self.chain(size) for size in sizes):
                stackable.append(client)
            else:
                jobs.append(functools.partial(self._call_module, work, client))
        if stackable:
            stackable.sort(key=lambda client: -len(client.batches))
            count = -(-len(stackable) // _CLIENTS_IN_A_STACK) if self.device.type == "cpu" else 1
            for slots in np.array_split(np.arange(len(stackable)), count):
                stack = [stackable[slot] for slot in slots]
                jobs.append(functools.partial(train_stack, self.spare, self.chain, work, stack))
        in_parallel(lambda job: job(), jobs, self.threads)

    def _call_module(self, work: Work, client: Client) -> None:
        with self._replicas.borrowed() as network:
            if self._is_alone:
                with seeded(client.seed, self.device):
                    train_one(network, work, client)
            else:
                train_one(network, work, client, Guard(client.seed, self.probe.takes_channels_last))

    @property
    def _is_alone(self) -> bool:
        return self.way == SERIAL or self.device.type != "cpu"

    def pieces(self, rows: np.ndarray) -> list[np.ndarray]:
        """The batches in which ``rows`` are evaluated."""
        return np.array_split(rows, -(-len(rows) // _SAMPLES_AT_ONCE))

    def outputs(self, weights: np.ndarray, x: Inputs, rows: np.ndarray | None = None, part: str = "") -> np.ndarray:
        """The scores, or the outputs of the module's attribute ``part``, for all of ``x`` or for some ``rows``."""
        pieces = self.pieces(np.arange(len(x)) if rows is None else rows)
        if part:
            outputs = self._called(weights, x, pieces, lambda network, batch: getattr(network.module, part)(batch))
            return np.concatenate([own.detach().reshape(len(own), -1).cpu().numpy() for own in outputs])
        programs = {len(own): self._program(len(own), training=False) for own in pieces if self.way == COMPILED}
        if programs and all(program and program.takes_each_alone for program in programs.values()):
            flat = np.require(weights, np.float32, ["C", "W"])
            scores = in_parallel(
                lambda own: compiled_scores(cast(Program, programs[len(own)]), flat, x.array(own)), pieces, self.threads
            )
            return np.concatenate(scores)
        return torch.cat(self._called(weights, x, pieces, Network.scores)).detach().cpu().numpy()

    def evaluated(self, weights: np.ndarray, x: Inputs, rows: np.ndarray, criterion: Criterion) -> Any:
        """The outputs that ``criterion`` takes, for some ``rows`` as one batch."""
        if self.network.widths:
            return torch.from_numpy(self.outputs(weights, x, rows))
        return tree_map(_joined, *self._called(weights, x, self.pieces(rows), criterion.outputs))

    def _called(
        self, weights: np.ndarray, x: Inputs, pieces: list[np.ndarray], call: Callable[[Network, Batch], Any]
    ) -> list[Any]:
        """``call`` in evaluation, on each piece."""

        def evaluate(numbers: np.ndarray) -> list[Any]:
            outputs: list[Any] = []
            with self._replicas.borrowed() as network, torch.no_grad():
                network.set_mode(training=False)
                for number in numbers:
                    if not outputs or self.probe.learns_in_eval:
                        network.write(weights)
                    seed = self.blueprint.seed + int(number)
                    with seeded(seed, self.device) if self._is_alone else Guard(seed, self.probe.takes_channels_last):
                        outputs.append(call(network, x[pieces[number]]))
            return outputs

        shares = np.array_split(np.arange(len(pieces)), min(self.threads, len(pieces)))
        return [piece for share in in_parallel(evaluate, shares, self.threads) for piece in share]


def _joined(*pieces: Any) -> Any:
    """One output of several batches. A single number, such as a penalty, becomes its mean."""
    if not isinstance(pieces[0], torch.Tensor):
        return pieces[0]
    return torch.cat(pieces) if pieces[0].ndim else torch.stack(pieces).mean()
