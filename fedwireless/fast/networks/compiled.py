"""Trains and evaluates a network in the compiled kernel, which on a CPU is faster than torch.

This file prepares the arrays. ``kernels/blocks.py`` runs a simple chain of blocks on them, and ``graph_steps.py`` any
other graph.
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch

from fedwireless.fast.kernels import blocks
from fedwireless.fast.networks import graph_steps
from fedwireless.fast.networks.graph import draw_mask, mask_shape
from fedwireless.fast.networks.translation import KernelProgram, output_shape
from fedwireless.learning.neural.trainer import ClientWork, SharedWork

# These limit the memory of one call: the inputs and masks in training, and the blocks' outputs in evaluation.
_MAX_NUMBERS_IN_TRAINING = 2**20
_MAX_NUMBERS_IN_EVALUATION = 2**22


def train_compiled(program: KernelProgram, work: SharedWork, client: ClientWork) -> None:
    """Run one client's local SGD in the kernel, in place in the client's ``model``."""
    runner, table = _runner_and_table(program)
    client.model[:] = work.weights
    start = np.require(work.weights[: program.num_trainable], np.float32, ["C", "W"])
    correction = np.array(() if client.correction is None else client.correction, np.float32)
    has_moments = work.sgd.adam or work.sgd.momentum
    moments = np.zeros((2, len(start) if has_moments else 0), np.float32)
    state = blocks.KernelClient(client.model, start, correction, moments)
    generator = torch.Generator().manual_seed(client.seed)
    labels = work.y.numpy()

    numbers_per_sample = work.x.sample_size + sum(math.prod(mask_shape(layer)) for layer, _ in program.dropouts)
    steps_per_call = max(1, _MAX_NUMBERS_IN_TRAINING // (numbers_per_sample * len(client.batches[0])))
    for first_step in range(0, len(client.batches), steps_per_call):
        batches = client.batches[first_step : first_step + steps_per_call]
        batch_sizes = [len(rows) for rows in batches]
        inputs = joined_inputs(work, [(rows, client.seed, step) for step, rows in enumerate(batches, first_step)])
        x = _with_channels_last(program, inputs.numpy())
        y = labels[np.concatenate(batches)]
        masks = _draw_masks(program, batch_sizes, generator)
        runner.train(state, table, x, y, masks, np.array(batch_sizes), first_step, work.sgd, work.penalty)


def compiled_scores(program: KernelProgram, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Evaluate the model ``weights`` on the encoded samples ``x``. The shape is (samples, classes)."""
    runner, table = _runner_and_table(program)
    samples = _with_channels_last(program, x)
    numbers_per_sample = sum(math.prod(output_shape(block)) for block in program.blocks)
    samples_per_call = max(1, _MAX_NUMBERS_IN_EVALUATION // numbers_per_sample)
    pieces = [
        runner.scores(weights, table, samples[first : first + samples_per_call])
        for first in range(0, len(samples), samples_per_call)
    ]
    scores = np.vstack(pieces)
    if program.ends_in_log_softmax:
        return torch.from_numpy(scores).log_softmax(1).numpy()
    return scores


def joined_inputs(work: SharedWork, batches: Sequence[tuple[np.ndarray, int, int]]) -> torch.Tensor:
    """Return the inputs of several batches as one tensor. Each is given by the arguments of ``SharedWork.batch``."""
    if work.augmenter:
        return torch.cat([cast(torch.Tensor, work.batch(rows, seed, step)[0]) for rows, seed, step in batches])
    return cast(torch.Tensor, work.x[np.concatenate([rows for rows, _, _ in batches])])


def _runner_and_table(program: KernelProgram) -> tuple[Any, Any]:
    """Return the Python module whose ``train`` and ``scores`` run the program, and the blocks in the form it takes."""
    if program.is_simple_chain:
        return blocks, np.array(program.blocks, blocks.RECORD)
    return graph_steps, program.blocks


def _with_channels_last(program: KernelProgram, x: np.ndarray) -> np.ndarray:
    """Flatten each sample in the kernel's order, which is (row, column, channel)."""
    by_channel = x.reshape(len(x), program.blocks[0].channels, -1)
    return np.ascontiguousarray(by_channel.transpose(0, 2, 1)).reshape(len(x), -1)


def _draw_masks(program: KernelProgram, batch_sizes: list[int], generator: torch.Generator) -> np.ndarray:
    """Draw the dropout masks of several batches, and return them as factors, with one row for each sample."""
    num_samples = sum(batch_sizes)
    drawn = [torch.empty(num_samples, *mask_shape(layer), dtype=torch.float32) for layer, _ in program.dropouts]
    # The module would draw batch by batch, and within a batch layer by layer.
    for masks_of_batch in zip(*(masks.split(batch_sizes) for masks in drawn), strict=True):
        for (layer, _), mask in zip(program.dropouts, masks_of_batch, strict=True):
            draw_mask(layer, mask, generator)

    row_size = sum(math.prod(output_shape(block)) for block in program.blocks if block.mask != blocks.ABSENT)
    factors = np.ones((num_samples, row_size), np.float32)
    for (layer, block_index), masks in zip(program.dropouts, drawn, strict=True):
        block = program.blocks[block_index]
        rows, columns, channels = output_shape(block)
        of_block = factors[:, block.mask : block.mask + rows * columns * channels].reshape(num_samples, -1, channels)
        masks.div_(1 - layer.options["p"])
        of_block *= masks.numpy().reshape(num_samples, channels, -1).transpose(0, 2, 1)
    return factors
