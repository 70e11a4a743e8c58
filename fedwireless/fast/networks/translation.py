"""Translates a module's layers into the table of blocks that the compiled kernel runs.

A *block* is one layer, together with any ReLU, dropout or pooling that could be merged into it. The *values* between
blocks are numbered: 0 is the input, and n + 1 is the output of block n.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fedwireless.fast.kernels import blocks
from fedwireless.fast.kernels.blocks import ABSENT, Block
from fedwireless.fast.networks.graph import INPUT, Layer, TensorRef
from fedwireless.learning.neural.flat_network import FlatNetwork

SampleShape = tuple[int, int, int]
"""Rows, columns and channels. A vector has one row and one column."""

# The kernel repacks a convolution's weights in every step. So torch is as fast where they are many, or seldom used.
_MAX_WEIGHTS_IN_A_CONVOLUTION = 300_000
_MIN_USES_OF_A_WEIGHT = 16


class KernelProgram(NamedTuple):
    """A network in the form that the kernel runs.

    Attributes:
        dropouts: Each dropout layer, with the index of the block whose output it masks.
        ends_in_log_softmax: Whether the module does. No block stands for that, since the cross-entropy includes it.
        num_trainable: How many leading entries of the flat weights are parameters.
    """

    blocks: list[Block]
    dropouts: list[tuple[Layer, int]]
    ends_in_log_softmax: bool
    num_trainable: int

    @property
    def is_simple_chain(self) -> bool:
        """Whether ``kernels/blocks.py`` can run it in a single compiled call."""
        return all(block.kind in blocks.CHAINED and block.source == index for index, block in enumerate(self.blocks))

    @property
    def treats_samples_separately(self) -> bool:
        """Whether a sample's output depends neither on chance nor on the rest of its batch."""
        return not self.dropouts and not any(block.of_batch for block in self.blocks)

    def same_as(self, other: "KernelProgram | None") -> bool:
        """Whether ``other`` has the same blocks and dropouts."""
        return other is not None and self.blocks == other.blocks and self._dropout_facts() == other._dropout_facts()

    def _dropout_facts(self) -> list[tuple[Any, ...]]:
        return [(layer.name, layer.shape, layer.options, block_index) for layer, block_index in self.dropouts]


def translate(layers: Sequence[Layer], network: FlatNetwork) -> KernelProgram | None:
    """Return the program for ``layers``, or None if the kernel cannot run them or would be no faster than torch."""
    references = [value for layer in layers for value in layer.options.values() if isinstance(value, TensorRef)]
    if len(references) != len(set(references)):  # The kernel does not know tied weights.
        return None
    ends_in_log_softmax = layers[-1].name == "log_softmax"
    try:
        translator = _Translator(layers[:-1] if ends_in_log_softmax else layers, network)
    except _UnsupportedLayer:
        return None
    table = translator.blocks
    if not _is_faster_than_torch(table):
        return None

    mask_offset = 0
    for index in sorted({index for _, index in translator.dropouts}):
        table[index] = table[index]._replace(mask=mask_offset)
        mask_offset += math.prod(output_shape(table[index]))
    num_trainable = translator.offsets[len(network.parameters)]
    return KernelProgram(table, translator.dropouts, ends_in_log_softmax, num_trainable)


def output_shape(block: Block) -> SampleShape:
    """Return the shape of one sample after ``block``."""
    if block.kind in (blocks.FLATTEN, blocks.DENSE, blocks.MEAN):
        return 1, 1, block.outputs
    rows = (block.rows + 2 * block.padding - block.side) // block.stride + 1
    columns = (block.columns + 2 * block.padding - block.side) // block.stride + 1
    if block.kind in (blocks.POOLED_CONVOLUTION, blocks.MAX_POOL):
        return rows // 2, columns // 2, block.outputs
    return rows, columns, block.outputs


class _UnsupportedLayer(Exception):
    """The kernel does not know a layer, or not with these options."""


class _Translator:
    """Turns layers into blocks as it is built, or raises ``_UnsupportedLayer``.

    A ReLU, a dropout or a pooling is merged into the block before it, if nothing else uses that block's output.

    Attributes:
        blocks, dropouts: As in :class:`KernelProgram`, but without the positions of the masks.
        offsets: Where each of the network's tensors begins in the flat weights, and then the total size.
    """

    def __init__(self, layers: Sequence[Layer], network: FlatNetwork) -> None:
        self.blocks: list[Block] = []
        self.dropouts: list[tuple[Layer, int]] = []
        self.offsets = np.cumsum([0, *network.sizes]).tolist()
        self._tensor_shapes = [tensor.shape for tensor in network.tensors]
        self._num_parameters = len(network.parameters)
        self._layers = layers
        self._value_of_layer = {INPUT: 0}
        self._pending_counter = ABSENT  # BatchNorm counts a batch just before it normalises it.
        self._consumers: dict[int, list[int]] = {index: [] for index in range(INPUT, len(layers))}
        for index, layer in enumerate(layers):
            for source in layer.sources:
                self._consumers[source].append(index)

        last = len(layers) - 1
        for index, layer in enumerate(layers):
            if layer.name == "count":
                _require(self._pending_counter == ABSENT)
                self._pending_counter = self._offset(layer.options["counter"], is_parameter=False)
            else:
                _require(bool(self._consumers[index]) or index == last)
                self._value_of_layer[index] = self._add_layer(index, layer)
        _require(bool(self.blocks) and self._pending_counter == ABSENT)
        _require(self._value_of_layer[last] == len(self.blocks))  # The last block must give the output.
        _require(output_shape(self.blocks[-1])[:2] == (1, 1))

    def _add_layer(self, index: int, layer: Layer) -> int:
        """Add or extend a block for ``layer``. Like the other ``_add`` methods, it returns the value of its output."""
        if layer.name in ("relu", "dropout", "dropout2d"):
            return self._add_relu_or_dropout(layer)
        if layer.name == "max_pool2d":
            return self._add_max_pool(index, layer)
        if layer.name == "add":
            other = self._value_in_shape(layer.sources[1], _input_shape(layer))
            return self._add_block(blocks.SUM, layer, other=other)
        if layer.name in ("mean", "avg_pool2d", "adaptive_avg_pool2d"):
            _require(_is_global_average(layer))
            return self._add_block(blocks.MEAN, layer)
        if layer.name == "linear":
            return self._add_block(blocks.DENSE, layer, **self._weight_fields(layer))
        if layer.name == "batch_norm":
            return self._add_batch_norm(layer)
        if layer.name == "conv2d":
            return self._add_convolution(layer)
        raise _UnsupportedLayer

    def _add_relu_or_dropout(self, layer: Layer) -> int:
        value = self._value_of_layer[layer.sources[0]]
        if not self._can_merge(layer):
            value = self._add_block(blocks.SUM, layer)  # A sum of one value is a copy.
        block = self.blocks[value - 1]
        if layer.name == "relu":
            self.blocks[value - 1] = block._replace(rectify=1)
        else:
            _require(layer.name == "dropout" or layer.shape[0] == block.outputs)
            self.dropouts.append((layer, value - 1))
        return value

    def _add_max_pool(self, index: int, layer: Layer) -> int:
        options = layer.options
        _require(_pair(options["kernel_size"]) == (2, 2) and _pair(options["stride"] or 2) == (2, 2))
        _require(_pair(options["padding"]) == (0, 0) and _pair(options["dilation"]) == (1, 1))
        _require(not options["ceil_mode"])
        value = self._value_of_layer[layer.sources[0]]
        if self._can_merge(layer) and self._can_become_pooled(value - 1, index):
            self.blocks[value - 1] = self.blocks[value - 1]._replace(kind=blocks.POOLED_CONVOLUTION)
            return value
        return self._add_block(blocks.MAX_POOL, layer)

    def _add_batch_norm(self, layer: Layer) -> int:
        options = layer.options
        _require(options["running_mean"] is not None and options["running_var"] is not None)
        counter = self._pending_counter
        self._pending_counter = ABSENT
        return self._add_block(
            blocks.NORM,
            layer,
            mean=self._offset(options["running_mean"], is_parameter=False),
            variance=self._offset(options["running_var"], is_parameter=False),
            counter=counter,
            momentum=float(options["momentum"]),
            floor=float(options["eps"]),
            of_batch=bool(options["training"]),
            **self._weight_fields(layer),
        )

    def _add_convolution(self, layer: Layer) -> int:
        options = layer.options
        fields = self._weight_fields(layer)
        height, width = self._tensor_shapes[options["weight"].position][2:]
        stride = _pair(options["stride"])
        if options["padding"] == "valid":
            padding: tuple[int, ...] = (0, 0)
        elif options["padding"] == "same":  # For an even side, the two ends differ, which is refused below.
            padding = (height // 2, (height - 1) // 2)
        else:
            padding = _pair(options["padding"])
        _require(height == width and padding[0] == padding[1] and stride[0] == stride[1])
        _require(_pair(options["dilation"]) == (1, 1) and options["groups"] == 1)
        return self._add_block(blocks.CONVOLUTION, layer, side=height, stride=stride[0], padding=padding[0], **fields)

    def _add_block(self, kind: int, layer: Layer, **fields: Any) -> int:
        shape = _input_shape(layer)
        source = self._value_in_shape(layer.sources[0], shape)
        self.blocks.append(Block(kind, source, *shape, outputs=shape[2])._replace(**fields))
        return len(self.blocks)

    def _weight_fields(self, layer: Layer) -> dict[str, int]:
        """Return the fields of a block that say where its weights and its bias are, and how many outputs it has."""
        weight = layer.options["weight"]
        _require(weight is not None)
        return {
            "weights": self._offset(weight),
            "bias": self._offset(layer.options["bias"]),
            "outputs": self._tensor_shapes[weight.position][0],
        }

    def _can_merge(self, layer: Layer) -> bool:
        """Whether the input of ``layer`` is the output of a block, and no other layer uses it."""
        source = layer.sources[0]
        return self._value_of_layer[source] > 0 and len(self._consumers[source]) == 1

    def _can_become_pooled(self, block_index: int, pool_index: int) -> bool:
        """Whether a block and the pooling layer after it can be one block of convolution, pooling and ReLU.

        The ReLU may come before the pooling or after it, since they commute. So does the dropout of whole channels,
        but not that of single values before the pooling.
        """
        block = self.blocks[block_index]
        if block.kind != blocks.CONVOLUTION or block.stride != 1:
            return False
        if output_shape(block) != _input_shape(self._layers[pool_index]):
            return False
        if any(index == block_index and layer.name == "dropout" for layer, index in self.dropouts):
            return False
        following = self._consumers[pool_index]
        while len(following) == 1 and "dropout" in self._layers[following[0]].name:
            following = self._consumers[following[0]]
        relu_follows = [self._layers[index].name for index in following] == ["relu"]
        return bool(block.rectify) or relu_follows

    def _value_in_shape(self, layer_index: int, shape: SampleShape) -> int:
        """Return the value that a layer gives, after adding a block that flattens it if ``shape`` needs that."""
        value = self._value_of_layer[layer_index]
        if value > 0:
            present_shape = output_shape(self.blocks[value - 1])
        elif self.blocks:  # The first block has fixed the shape of the input.
            present_shape = (self.blocks[0].rows, self.blocks[0].columns, self.blocks[0].channels)
        else:
            present_shape = shape
        if present_shape == shape:
            return value
        _require(shape[:2] == (1, 1) and value > 0)
        self.blocks.append(Block(blocks.FLATTEN, value, *present_shape, outputs=shape[2]))
        return len(self.blocks)

    def _offset(self, reference: TensorRef | None, is_parameter: bool = True) -> int:
        """Return where a tensor begins in the flat weights. It must be a parameter, or else a buffer, as stated."""
        if reference is None:
            return ABSENT
        _require((reference.position < self._num_parameters) == is_parameter)
        return self.offsets[reference.position]


def _require(condition: bool) -> None:
    if not condition:
        raise _UnsupportedLayer


def _is_faster_than_torch(table: list[Block]) -> bool:
    """Whether the convolutions without pooling are small enough, and use a weight often enough on average."""
    total_weights = 0
    total_uses = 0
    for block in table:
        if block.kind == blocks.CONVOLUTION:
            num_weights = block.channels * block.side**2 * block.outputs
            if num_weights > _MAX_WEIGHTS_IN_A_CONVOLUTION:
                return False
            rows, columns, _ = output_shape(block)
            total_weights += num_weights
            total_uses += num_weights * rows * columns
    return total_uses >= _MIN_USES_OF_A_WEIGHT * total_weights


def _input_shape(layer: Layer) -> SampleShape:
    if len(layer.shape) == 1:
        return 1, 1, layer.shape[0]
    channels, rows, columns = layer.shape
    return rows, columns, channels


def _pair(option: Any) -> tuple[int, ...]:
    """Return an option for the height and the width. Torch also takes one number for both, alone or in a list."""
    if isinstance(option, int):
        return option, option
    return (option[0], option[0]) if len(option) == 1 else tuple(option[:2])


def _is_global_average(layer: Layer) -> bool:
    """Whether the layer averages each channel over the whole image."""
    options = layer.options
    if layer.name == "avg_pool2d":
        is_plain_mean = _pair(options["padding"]) == (0, 0) and not options["divisor_override"]
        return is_plain_mean and _pair(options["kernel_size"]) == layer.shape[1:]
    return layer.name == "mean" or _pair(options["output_size"]) == (1, 1)
