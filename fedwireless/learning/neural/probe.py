"""Tries a module on one batch, to learn how it behaves and what its user should be told."""

import inspect
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch

from fedwireless.core.shared_random import python_state
from fedwireless.data.labels import listing
from fedwireless.learning.neural.flat_network import FlatNetwork, first_output
from fedwireless.learning.neural.inputs import Batch
from fedwireless.learning.neural.recording import CallRecorder, tensors_in
from fedwireless.learning.neural.repeatable import one_torch_thread, seeded

PROBE_BATCH_SIZE = 3


class Probe(NamedTuple):
    """What one batch has shown about a module.

    Attributes:
        draws_outside_torch: Whether it draws from Python's or NumPy's generator.
        changes_attributes: Whether it keeps state outside its parameters and buffers.
        learns_in_eval: Whether its parameters or buffers change even in evaluation.
        has_conv2d: Whether it has a two-dimensional convolution.
        notes: What the user should know about it.
    """

    draws_outside_torch: bool
    changes_attributes: bool
    learns_in_eval: bool
    has_conv2d: bool
    notes: tuple[str, ...]


def probe_module(network: FlatNetwork, x: Batch, seed: int) -> Probe:
    """Evaluate and train ``network`` twice on the batch ``x``, and see what changes. This alters the module."""
    with one_torch_thread(), seeded(seed, x.device):
        weights = network.read()
        generators_before = python_state()
        attributes_before = _plain_attributes(network)

        first_scores = _scores_in_eval(network, weights, x, seed)
        learns_in_eval = not np.array_equal(network.read(), weights, equal_nan=True)
        first_pass = scores_and_gradients(network, weights, x, seed, nullcontext())
        has_new_attributes = any(attribute not in attributes_before for attribute in _plain_attributes(network))

        # With the same weights and seed, only state that is kept elsewhere can give other numbers.
        second_scores = _scores_in_eval(network, weights, x, seed)
        second_pass = scores_and_gradients(network, weights, x, seed, nullcontext())
        has_hidden_state = not are_equal([first_scores, *first_pass], [second_scores, *second_pass])
        draws_outside_torch = python_state() != generators_before or _mentions_random(network)

        with torch.no_grad(), CallRecorder() as recorder:
            output = network.call(x.clone())

    notes = _notes(network, output, recorder)
    if has_hidden_state and not draws_outside_torch:
        notes.append(
            f"Warning: the model {network.name} gives other outputs after training, with the same parameters and "
            "buffers. What it keeps in a plain attribute is neither averaged nor saved: use register_buffer."
        )
    return Probe(
        draws_outside_torch=draws_outside_torch,
        changes_attributes=has_new_attributes or has_hidden_state,
        learns_in_eval=learns_in_eval,
        has_conv2d=recorder.has_called("conv2d"),
        notes=tuple(notes),
    )


def scores_and_gradients(
    network: FlatNetwork, weights: np.ndarray, x: Batch, seed: int, context: AbstractContextManager[Any]
) -> list[torch.Tensor]:
    """Run a training pass from ``weights``, and return the scores followed by the gradients of their sum of squares.

    Args:
        seed: What torch's global generator is seeded with. The caller restores it.
        context: It is entered for the forward pass.
    """
    network.write(weights)
    network.set_mode(training=True)
    network.module.zero_grad()
    torch.default_generator.manual_seed(seed)
    with torch.enable_grad():
        with context:
            scores = network.scores(x.clone())
        if scores.requires_grad:
            scores.abs().square().sum().backward()
    gradients = [tensor.grad.to_dense() for tensor in network.parameters if tensor.grad is not None]
    network.module.zero_grad()
    return [scores.detach(), *gradients]


def are_equal(first: list[torch.Tensor], second: list[torch.Tensor]) -> bool:
    """Whether two lists hold the same tensors. NaNs are equal, and a GPU, which sums in any order, gets a tolerance."""
    if len(first) != len(second):
        return False
    for left, right in zip(first, second, strict=True):
        tolerance = 0 if left.is_cpu else 1e-3
        if left.shape != right.shape or not torch.allclose(left, right, rtol=tolerance, atol=0, equal_nan=True):
            return False
    return True


def _scores_in_eval(network: FlatNetwork, weights: np.ndarray, x: Batch, seed: int) -> torch.Tensor:
    network.write(weights)
    network.set_mode(training=False)
    with seeded(seed, x.device), torch.no_grad():
        return network.scores(x.clone()).clone()


def _plain_attributes(network: FlatNetwork) -> list[tuple[str, int | str]]:
    """List the numbers and strings that the module's parts hold, and the lengths of their lists and dicts."""
    attributes: list[tuple[str, int | str]] = []
    for part in network.module.modules():
        for name, value in vars(part).items():
            if name == "training":
                continue
            if isinstance(value, list | dict):
                attributes.append((name, len(value)))
            elif value is None or isinstance(value, bool | int | float | str):
                attributes.append((name, repr(value)))
    return attributes


def _mentions_random(network: FlatNetwork) -> bool:
    """Whether a ``forward`` uses the name ``random``, perhaps in a branch that the probe's batch does not take."""
    for part in network.module.modules():
        code = getattr(inspect.getattr_static(part, "forward", None), "__code__", None)
        if code and "random" in code.co_names:
            return True
    return False


def _notes(network: FlatNetwork, output: Any, recorder: CallRecorder) -> list[str]:
    """Word what may surprise the user, from the ``output`` and the recorded calls of a forward pass in training."""
    notes = []
    in_eval = network.layers_kept_in_eval()
    if in_eval:
        notes.append(
            f"Parts of the model {network.name} are in eval(), as pretrained networks arrive, and they stay there: "
            f"their weights train without dropout or new statistics in {listing(in_eval, 3)}. Call .train() to change "
            "that."
        )
    if not network.widths:  # The other notes are about the default loss for one label a sample.
        return notes
    if first_output(output) is not output and len(output) > 1:
        notes.append(f"The model {network.name} gives several outputs in training, and only the first is in the loss.")
    last_function = _function_that_made(first_output(output), recorder)
    is_regression = network.widths == (1,)
    if last_function in ("softmax", "sigmoid") and not is_regression:
        notes.append(
            f"Warning: the model {network.name} ends in {last_function}, which the cross-entropy applies again, so it "
            "will learn poorly. Remove that last layer."
        )
    return notes


def _function_that_made(scores: torch.Tensor, recorder: CallRecorder) -> str | None:
    """Name the torch function that computed ``scores``, looking past those that only change the shape."""
    for call in reversed(recorder.calls):
        if any(tensor is scores for tensor in tensors_in(call.result)):
            if call.name not in ("view", "reshape", "squeeze", "flatten"):
                return call.name
            scores = call.arguments[0]
    return None
