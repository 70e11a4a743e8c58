"""Chooses how a module's clients are trained, by its graph and never by timing, so that results repeat."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from fedwireless.learning.neural.building import Blueprint
from fedwireless.learning.neural.chain import Layer, read_chain
from fedwireless.learning.neural.compiled import Program, compile_chain, train_compiled
from fedwireless.learning.neural.inputs import Encoding, Inputs
from fedwireless.learning.neural.local import train_one
from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.probe import Probe, probe_module
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.replicas import Guard, Replicas
from fedwireless.learning.neural.stacked import train_stack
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

    Args:
        allows_kernel: Whether the loss and the precision are those of the kernel.
    """

    def __init__(self, blueprint: Blueprint, encoding: Encoding, threads: int, allows_kernel: bool) -> None:
        self.blueprint, self.encoding, self.device = blueprint, encoding, blueprint.device
        self.network = blueprint.network(encoding)
        self._spare = blueprint.network(encoding)  # Reading its graph may change it.
        self.probe: Probe = probe_module(self._spare, blueprint.example(encoding, 3), blueprint.seed)
        self._replicas = Replicas(self.network, lambda: blueprint.network(encoding))
        self._chains: dict[tuple[int, bool], list[Layer] | None] = {}
        self._programs: dict[tuple[int, bool], Program | None] = {}
        self.way = self._chosen(allows_kernel)
        self.threads = threads if self.device.type == "cpu" and self.way != SERIAL else 1

    def _chosen(self, allows_kernel: bool) -> str:
        if self.probe.needs_order:
            return SERIAL
        chain, on_cpu = self.chain(2), self.device.type == "cpu"
        if not on_cpu:
            return STACKED if chain else SERIAL
        if allows_kernel and (program := self._program(2)) and program.blocks[-1].outputs > 1:
            return COMPILED
        return STACKED if chain and sum(map(torch.numel, self.network.parameters)) <= _LARGEST_STACKED else PARALLEL

    def chain(self, size: int, training: bool = True) -> list[Layer] | None:
        """The layers for batches of ``size``."""
        if (size, training) not in self._chains:
            chain = None
            if self._spare.can_train_on(size):
                with one_torch_thread(), seeded(0, self.device):
                    try:
                        chain = read_chain(self._spare, self.blueprint.example(self.encoding, size), training)
                    except (RuntimeError, IndexError, ValueError, AssertionError):
                        chain = None  # Training calls the module, and reports the error.
            self._chains[size, training] = chain
        return self._chains[size, training]

    def _program(self, size: int, training: bool = True) -> Program | None:
        if (size, training) not in self._programs:
            chain = self.chain(size, training)
            self._programs[size, training] = compile_chain(chain, self._spare) if chain else None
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
                jobs.append(functools.partial(train_stack, self._spare, self.chain, work, stack))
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

    def outputs(self, weights: np.ndarray, x: Inputs, rows: np.ndarray | None = None, part: str = "") -> np.ndarray:
        """Outputs of the module, or of its attribute ``part``, for all of ``x`` or for some ``rows``."""
        rows = np.arange(len(x)) if rows is None else rows
        pieces = np.array_split(rows, -(-len(rows) // _SAMPLES_AT_ONCE))
        program = self._program(2, training=False) if self.way == COMPILED and not part else None
        if program and not program.dropouts:
            flat = np.require(weights, np.float32, ["C", "W"])
            return np.concatenate(in_parallel(lambda own: program.scores(flat, x.array(own)), pieces, self.threads))

        def evaluate(numbers: np.ndarray) -> list[np.ndarray]:
            with self._replicas.borrowed() as network, torch.no_grad():
                network.write(weights)
                network.set_mode(training=False)
                return [self._evaluate(network, x[pieces[number]], int(number), part) for number in numbers]

        shares = np.array_split(np.arange(len(pieces)), min(self.threads, len(pieces)))
        return np.concatenate([piece for share in in_parallel(evaluate, shares, self.threads) for piece in share])

    def _evaluate(self, network: Network, x: torch.Tensor, number: int, part: str) -> np.ndarray:
        seed = self.blueprint.seed + number
        guard: Any = seeded(seed, self.device) if self._is_alone else Guard(seed, self.probe.takes_channels_last)
        with guard:
            result = getattr(network.module, part)(x) if part else network.scores(x)
        return result.reshape(len(x), -1).cpu().numpy()
