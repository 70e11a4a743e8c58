"""From a module's graph to the table of blocks that the kernel runs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fedwireless.fast.kernels import blocks
from fedwireless.fast.kernels.blocks import ABSENT, Block
from fedwireless.fast.networks.graph import INPUT, Layer, Slot
from fedwireless.learning.neural.network import Network

Shape = tuple[int, int, int]
"""Rows, columns and channels."""

# The kernel repacks a convolution's weights in every step. Torch is as fast where they are many, or seldom used.
_MOST_WEIGHTS_IN_A_CONVOLUTION, _LEAST_USES_OF_A_WEIGHT = 300_000, 16


class Program(NamedTuple):
    """What the kernel runs.

    Attributes:
        dropouts: Each dropout layer, with the number of the block whose output it masks.
        ends_in_log_softmax: Training leaves that out, as the cross-entropy takes it anyway.
    """

    blocks: list[Block]
    dropouts: list[tuple[Layer, int]]
    ends_in_log_softmax: bool
    num_trainable: int

    @property
    def is_plain_chain(self) -> bool:
        return all(block.kind in blocks.CHAINED and block.source == number for number, block in enumerate(self.blocks))

    @property
    def takes_each_alone(self) -> bool:
        """Whether a sample's output depends neither on chance nor on the rest of its batch."""
        return not (self.dropouts or any(block.of_batch for block in self.blocks))

    def same_as(self, other: "Program | None") -> bool:
        def facts(program: Program) -> Any:
            return program.blocks, [(layer[:3], number) for layer, number in program.dropouts]

        return other is not None and facts(self) == facts(other)


class _Unsupported(Exception):
    pass


def translated(layers: Sequence[Layer], network: Network) -> Program | None:
    """None unless the kernel knows every layer, and each parameter serves once."""
    used = [value for layer in layers for value in layer.options.values() if type(value) is Slot]
    ends_in_log_softmax = layers[-1].name == "log_softmax"
    try:
        _require(len(used) == len(set(used)))
        translation = _Translation(layers[:-1] if ends_in_log_softmax else layers, network)
    except _Unsupported:
        return None
    found, first = translation.blocks, 0
    for number in sorted({number for _, number in translation.dropouts}):
        found[number] = found[number]._replace(mask=first)
        first += math.prod(output_shape(found[number]))
    return Program(found, translation.dropouts, ends_in_log_softmax, translation.firsts[len(network.parameters)])


def output_shape(block: Block) -> Shape:
    if block.kind in (blocks.FLATTEN, blocks.DENSE, blocks.MEAN):
        return 1, 1, block.outputs
    rows, columns = (
        (size + 2 * block.padding - block.side) // block.stride + 1 for size in (block.rows, block.columns)
    )
    is_pooled = block.kind in (blocks.POOLED_CONVOLUTION, blocks.MAX_POOL)
    return (rows // 2, columns // 2, block.outputs) if is_pooled else (rows, columns, block.outputs)


class _Translation:
    """ReLU, dropout and pooling join the block before them, where nothing else uses its output."""

    def __init__(self, layers: Sequence[Layer], network: Network) -> None:
        self.blocks: list[Block] = []
        self.dropouts: list[tuple[Layer, int]] = []
        self.firsts = np.cumsum([0, *network.sizes]).tolist()
        self._shapes, self._num_parameters = [tensor.shape for tensor in network.tensors], len(network.parameters)
        self._layers, self._values, self._counter = layers, {INPUT: 0}, ABSENT
        self._users = {number: list[int]() for number in range(INPUT, len(layers))}
        for number, layer in enumerate(layers):
            for source in layer.sources:
                self._users[source].append(number)
        for number, layer in enumerate(layers):
            if layer.name == "count":
                _require(self._counter == ABSENT)
                self._counter = self._first(layer.options["counter"], is_parameter=False)
            else:
                _require(bool(self._users[number]) or number == len(layers) - 1)
                self._values[number] = self._add(number, layer)
        _require(bool(self.blocks) and self._counter == ABSENT and self._values[len(layers) - 1] == len(self.blocks))
        _require(output_shape(self.blocks[-1])[:2] == (1, 1) and self._is_worth_it())

    def _is_worth_it(self) -> bool:
        plain = [block for block in self.blocks if block.kind == blocks.CONVOLUTION]
        sizes = np.array([block.channels * block.side**2 * block.outputs for block in plain])
        uses = np.array([math.prod(output_shape(block)[:2]) for block in plain])
        return (
            sizes.max(initial=0) <= _MOST_WEIGHTS_IN_A_CONVOLUTION
            and sizes @ uses >= _LEAST_USES_OF_A_WEIGHT * sizes.sum()
        )

    def _add(self, number: int, layer: Layer) -> int:
        """The number of the value that ``layer`` gives."""
        value, options = self._values[layer.sources[0]], layer.options
        is_ours = value > 0 and len(self._users[layer.sources[0]]) == 1
        if layer.name in ("relu", "dropout", "dropout2d"):
            value = value if is_ours else self._new(blocks.SUM, layer)
            block = self.blocks[value - 1]
            if layer.name == "relu":
                self.blocks[value - 1] = block._replace(rectify=1)
            else:
                _require(layer.name == "dropout" or layer.shape[0] == block.outputs)
                self.dropouts.append((layer, value - 1))
            return value
        if layer.name == "max_pool2d":
            window = [_pair(options[name]) for name in ("kernel_size", "padding", "dilation")]
            _require(window == [(2, 2), (0, 0), (1, 1)] and _pair(options["stride"] or 2) == (2, 2))
            _require(not options["ceil_mode"])
            if is_ours and self._pools_too(value - 1, number):
                self.blocks[value - 1] = self.blocks[value - 1]._replace(kind=blocks.POOLED_CONVOLUTION)
                return value
            return self._new(blocks.MAX_POOL, layer)
        if layer.name == "add":
            return self._new(blocks.SUM, layer, other=self._shaped(layer.sources[1], _shape_of(layer)))
        if layer.name in ("mean", "avg_pool2d", "adaptive_avg_pool2d"):
            _require(_is_whole_mean(layer))
            return self._new(blocks.MEAN, layer)
        _require(layer.name in ("linear", "conv2d", "batch_norm") and options["weight"] is not None)
        return self._with_weights(layer)

    def _with_weights(self, layer: Layer) -> int:
        options = layer.options
        shape = self._shapes[options["weight"].number]
        fields = {"weights": self._first(options["weight"]), "bias": self._first(options["bias"]), "outputs": shape[0]}
        if layer.name == "linear":
            return self._new(blocks.DENSE, layer, **fields)
        if layer.name == "batch_norm":
            _require(options["running_mean"] is not None and options["running_var"] is not None)
            mean, variance = (
                self._first(options[name], is_parameter=False) for name in ("running_mean", "running_var")
            )
            counter, self._counter = self._counter, ABSENT
            rates = {"momentum": float(options["momentum"]), "floor": float(options["eps"])}
            rates["of_batch"] = bool(options["training"])
            return self._new(blocks.NORM, layer, mean=mean, variance=variance, counter=counter, **rates, **fields)
        side, padding, stride = shape[2], options["padding"], _pair(options["stride"])
        if isinstance(padding, str):
            padding = 0 if padding == "valid" else (side // 2, (side - 1) // 2)
        _require(side == shape[3] and _pair(options["dilation"]) == (1, 1) and options["groups"] == 1)
        _require(len(set(_pair(padding))) == len(set(stride)) == 1)
        return self._new(blocks.CONVOLUTION, layer, side=side, stride=stride[0], padding=_pair(padding)[0], **fields)

    def _pools_too(self, index: int, pool: int) -> bool:
        """Whether a block can be convolution, pooling and ReLU in one. Those and the dropout of channels commute."""
        block, later = self.blocks[index], self._users[pool]
        while len(later) == 1 and "dropout" in self._layers[later[0]].name:
            later = self._users[later[0]]
        is_rectified = block.rectify or [self._layers[number].name for number in later] == ["relu"]
        is_masked = any(number == index and layer.name == "dropout" for layer, number in self.dropouts)
        fits = block.kind == blocks.CONVOLUTION and block.stride == 1
        return bool(fits and is_rectified and not is_masked and output_shape(block) == _shape_of(self._layers[pool]))

    def _new(self, kind: int, layer: Layer, **fields: Any) -> int:
        shape = _shape_of(layer)
        source = self._shaped(layer.sources[0], shape)
        self.blocks.append(Block(kind, source, *shape, outputs=shape[2])._replace(**fields))
        return len(self.blocks)

    def _shaped(self, source: int, shape: Shape) -> int:
        """The value of a layer, flattened if ``shape`` asks for that."""
        value = self._values[source]
        present = output_shape(self.blocks[value - 1]) if value else self.blocks[0][2:5] if self.blocks else shape
        if present == shape:
            return value
        _require(shape[:2] == (1, 1) and bool(value))
        self.blocks.append(Block(blocks.FLATTEN, value, *present, outputs=shape[2]))
        return len(self.blocks)

    def _first(self, slot: Slot | None, is_parameter: bool = True) -> int:
        if slot is None:
            return ABSENT
        _require((slot.number < self._num_parameters) == is_parameter)
        return self.firsts[slot.number]


def _require(condition: bool) -> None:
    if not condition:
        raise _Unsupported


def _shape_of(layer: Layer) -> Shape:
    return (1, 1, layer.shape[0]) if len(layer.shape) == 1 else (layer.shape[1], layer.shape[2], layer.shape[0])


def _pair(value: Any) -> tuple[int, ...]:
    return (value, value) if isinstance(value, int) else (*value, *value)[:2]


def _is_whole_mean(layer: Layer) -> bool:
    options = layer.options
    if layer.name == "avg_pool2d":
        is_plain = _pair(options["padding"]) == (0, 0) and not options["divisor_override"]
        return is_plain and _pair(options["kernel_size"]) == layer.shape[1:]
    return layer.name == "mean" or _pair(options["output_size"]) == (1, 1)
