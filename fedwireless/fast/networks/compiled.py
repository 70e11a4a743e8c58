"""Training and evaluation through the compiled kernel, which on a CPU is faster than torch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from fedwireless.fast.kernels import blocks
from fedwireless.fast.networks import graph_steps
from fedwireless.fast.networks.graph import draw_mask, mask_shape
from fedwireless.fast.networks.translation import Program, output_shape
from fedwireless.learning.neural.work import Client, Work

_NUMBERS_AT_ONCE = 2**20


def _in_kernel_order(program: Program, x: np.ndarray) -> np.ndarray:
    """With channels last."""
    by_channel = x.reshape(len(x), program.blocks[0].channels, -1)
    return np.ascontiguousarray(by_channel.transpose(0, 2, 1)).reshape(len(x), -1)


def _runner(program: Program) -> tuple[Any, Any]:
    """The module that runs it, and its blocks as that takes them."""
    return (
        (blocks, np.array(program.blocks, blocks.RECORD)) if program.is_plain_chain else (graph_steps, program.blocks)
    )


def compiled_scores(program: Program, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    (runner, table), samples = _runner(program), _in_kernel_order(program, x)
    size = max(1, 4 * _NUMBERS_AT_ONCE // sum(math.prod(output_shape(block)) for block in program.blocks))
    scores = np.vstack(
        [runner.scores(weights, table, samples[first : first + size]) for first in range(0, len(x), size)]
    )
    return torch.from_numpy(scores).log_softmax(1).numpy() if program.ends_in_log_softmax else scores


def _masks(program: Program, counts: Sequence[int], generator: torch.Generator) -> np.ndarray:
    """A row for each sample of the batches, drawn in the order in which the module would draw them."""
    total = sum(counts)
    drawn = [torch.empty(total, *mask_shape(layer), dtype=torch.float32) for layer, _ in program.dropouts]
    for batch in zip(*(masks.split(list(counts)) for masks in drawn), strict=True):
        for (layer, _), mask in zip(program.dropouts, batch, strict=True):
            draw_mask(layer, mask, generator)
    masked = [output_shape(block) for block in program.blocks if block.mask != blocks.ABSENT]
    joined = np.ones((total, sum(map(math.prod, masked))), np.float32)
    for (layer, number), masks in zip(program.dropouts, drawn, strict=True):
        first, (rows, columns, channels) = program.blocks[number].mask, output_shape(program.blocks[number])
        own = joined[:, first : first + rows * columns * channels].reshape(total, -1, channels)
        own *= masks.div_(1 - layer.options["p"]).numpy().reshape(total, channels, -1).transpose(0, 2, 1)
    return joined


def train_compiled(program: Program, work: Work, client: Client) -> None:
    weights, sgd, (runner, table) = client.model, work.sgd, _runner(program)
    weights[:] = work.weights
    start = np.require(work.weights[: program.num_trainable], np.float32, ["C", "W"])
    correction = np.array(() if client.correction is None else client.correction, np.float32)
    moments = np.zeros((2, len(start) if sgd.adam or sgd.momentum else 0), np.float32)
    state = blocks.Client(weights, start, correction, moments)
    generator, labels = torch.Generator().manual_seed(client.seed), work.y.numpy()
    numbers = work.x.sample_size + sum(math.prod(mask_shape(layer)) for layer, _ in program.dropouts)
    steps = max(1, _NUMBERS_AT_ONCE // (numbers * len(client.batches[0])))
    for first in range(0, len(client.batches), steps):
        batches = client.batches[first : first + steps]
        rows, counts = np.concatenate(batches), [len(batch) for batch in batches]
        inputs = work.joined([(batch, client.seed, step) for step, batch in enumerate(batches, first)])
        x, masks = _in_kernel_order(program, inputs.numpy()), _masks(program, counts, generator)
        runner.train(state, table, x, labels[rows], masks, np.array(counts), first, sgd, work.penalty)
