"""A chain of layers through the compiled kernel, which on a CPU is several times as fast as torch."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from fedwireless.learning.kernels import blocks, convolution
from fedwireless.learning.kernels.blocks import ABSENT, CONVOLUTION, DENSE, FLATTEN, Block
from fedwireless.learning.neural.chain import Layer, Slot, draw_mask, mask_shape
from fedwireless.learning.neural.network import Network
from fedwireless.learning.neural.work import Client, Work

_NUMBERS_AT_ONCE = 2**20


class Program(NamedTuple):
    """What the kernel runs.

    Attributes:
        dropouts: Each dropout layer, with the number of the block whose output it masks.
        ends_in_log_softmax: Training leaves that out, as the cross-entropy takes it anyway.
    """

    blocks: list[Block]
    dropouts: list[tuple[Layer, int]]
    ends_in_log_softmax: bool

    def same_as(self, other: "Program | None") -> bool:
        def facts(program: Program) -> Any:
            return program.blocks, [(layer[:3], number) for layer, number in program.dropouts]

        return other is not None and facts(self) == facts(other)

    def samples(self, x: np.ndarray) -> np.ndarray:
        """In the kernel's order, with channels last."""
        first = self.blocks[0]
        return np.ascontiguousarray(x.reshape(len(x), first.channels, -1).transpose(0, 2, 1)).reshape(len(x), -1)

    def scores(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        scores = blocks.scores(weights, np.array(self.blocks), self.samples(x))
        return torch.from_numpy(scores).log_softmax(1).numpy() if self.ends_in_log_softmax else scores


def compile_chain(layers: Sequence[Layer], network: Network) -> Program | None:
    """None unless the chain is blocks of convolution, 2×2 max pooling and ReLU, then dense layers; with any dropout.

    ReLU, pooling and the dropout of channels commute, so their order is free.
    """
    tensors = network.tensors
    used = [value for layer in layers for value in layer.options.values() if type(value) is Slot]
    if len(tensors) != len(network.parameters) or len(used) != len(set(used)):
        return None
    firsts = np.cumsum([0, *(tensor.numel() for tensor in tensors)]).tolist()
    program, owes_pool = Program([], [], layers[-1].name == "log_softmax"), False
    found = program.blocks
    for layer in layers[:-1] if program.ends_in_log_softmax else layers:
        options = layer.options
        if layer.name in ("conv2d", "linear"):
            weight, bias = options["weight"].number, options["bias"]
            block = _block(layer, tensors[weight].shape)
            if block is None or owes_pool or (found and not _follows(found[-1], block)):
                return None
            if found and (found[-1].kind, block.kind) == (CONVOLUTION, DENSE):
                found.append(Block(FLATTEN, *_output_shape(found[-1])))
            found.append(block._replace(weights=firsts[weight], bias=ABSENT if bias is None else firsts[bias.number]))
            owes_pool = block.kind == CONVOLUTION
        elif not found:
            return None
        elif layer.name == "relu":
            found[-1] = found[-1]._replace(rectify=1)
        elif layer.name == "max_pool2d" and owes_pool and _halves(layer, found[-1]):
            owes_pool = False
        elif (layer.name == "dropout" and not owes_pool) or (
            layer.name == "dropout2d" and layer.shape[0] == found[-1].outputs
        ):
            program.dropouts.append((layer, len(found) - 1))
        else:
            return None
    return _with_masks(program) if found[-1].kind == DENSE else None


def _pair(value: Any) -> tuple[int, ...]:
    return (value, value) if isinstance(value, int) else (*value, *value)[:2]


def _block(layer: Layer, weight_shape: torch.Size) -> Block | None:
    if layer.name == "linear":
        return Block(DENSE, 1, 1, weight_shape[1], weight_shape[0])
    options, (outputs, channels, side, other_side) = layer.options, weight_shape
    padding = options["padding"]
    if isinstance(padding, str):
        padding = 0 if padding == "valid" else (side // 2, (side - 1) // 2)
    is_simple = _pair(options["stride"]) == _pair(options["dilation"]) == (1, 1) and options["groups"] == 1
    if not is_simple or side != other_side or side > convolution.LARGEST_SIDE or len(set(_pair(padding))) > 1:
        return None
    return Block(CONVOLUTION, layer.shape[1], layer.shape[2], channels, outputs, side, _pair(padding)[0])


def _unpooled(block: Block) -> tuple[int, int]:
    growth = 2 * block.padding - block.side + 1
    return block.rows + growth, block.columns + growth


def _output_shape(block: Block) -> tuple[int, int, int]:
    """Rows, columns and channels."""
    rows, columns = _unpooled(block)
    return (1, 1, block.outputs) if block.kind == DENSE else (rows // 2, columns // 2, block.outputs)


def _follows(earlier: Block, block: Block) -> bool:
    if earlier.kind == DENSE:
        return block.kind == DENSE
    return bool(earlier.rectify) and (block.kind == DENSE or _output_shape(earlier) == block[1:4])


def _halves(pool: Layer, block: Block) -> bool:
    options = pool.options
    window = [
        _pair(value)
        for value in (options["kernel_size"], options["stride"] or 2, options["padding"], options["dilation"])
    ]
    is_plain = window == [(2, 2), (2, 2), (0, 0), (1, 1)] and not options["ceil_mode"]
    return is_plain and pool.shape == (block.outputs, *_unpooled(block))


def _with_masks(program: Program) -> Program:
    first = 0
    for number in sorted({number for _, number in program.dropouts}):
        program.blocks[number] = program.blocks[number]._replace(mask=first)
        first += math.prod(_output_shape(program.blocks[number]))
    return program


def _masks(program: Program, counts: Sequence[int], generator: torch.Generator) -> np.ndarray:
    """A row for each sample of the batches, drawn in the order in which the module would draw them."""
    total = sum(counts)
    drawn = [torch.empty(total, *mask_shape(layer), dtype=torch.float32) for layer, _ in program.dropouts]
    for batch in zip(*(masks.split(list(counts)) for masks in drawn), strict=True):
        for (layer, _), mask in zip(program.dropouts, batch, strict=True):
            draw_mask(layer, mask, generator)
    by_block: dict[int, np.ndarray] = {}
    for (layer, number), masks in zip(program.dropouts, drawn, strict=True):
        rows, columns, channels = _output_shape(program.blocks[number])
        factors = masks.div_(1 - layer.options["p"]).numpy().reshape(total, channels, -1).transpose(0, 2, 1)
        by_block[number] = by_block.get(number, np.ones((total, rows * columns, channels), np.float32)) * factors
    return np.hstack([np.empty((total, 0), np.float32), *(masks.reshape(total, -1) for masks in by_block.values())])


def train_compiled(program: Program, work: Work, client: Client) -> None:
    weights, sgd, table = client.model, work.sgd, np.array(program.blocks)
    weights[:] = work.weights
    correction = np.array(() if client.correction is None else client.correction, np.float32)
    moments = np.zeros((2, len(weights) if sgd.adam or sgd.momentum else 0), np.float32)
    state = blocks.Client(weights, np.require(work.weights, np.float32, ["C", "W"]), correction, moments)
    generator, labels = torch.Generator().manual_seed(client.seed), work.y.numpy()
    steps = max(1, _NUMBERS_AT_ONCE // (work.x.sample_size * len(client.batches[0])))
    for first in range(0, len(client.batches), steps):
        batches = client.batches[first : first + steps]
        rows, counts = np.concatenate(batches), [len(batch) for batch in batches]
        inputs = work.joined([(batch, client.seed, step) for step, batch in enumerate(batches, first)])
        x, masks = program.samples(inputs.numpy()), _masks(program, counts, generator)
        blocks.train(state, table, x, labels[rows], masks, np.array(counts), first, sgd, work.penalty)
