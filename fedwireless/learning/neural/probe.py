"""Tries a module on one batch, to learn what it allows and what its user should know."""

import inspect
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch

from fedwireless.core.shared_random import python_state
from fedwireless.data.labels import listing
from fedwireless.learning.neural.calling import Batch
from fedwireless.learning.neural.network import Network, first_output
from fedwireless.learning.neural.randomness import seeded
from fedwireless.learning.neural.recording import Recording, tensors_in
from fedwireless.learning.neural.replicas import Guard
from fedwireless.learning.neural.workers import one_torch_thread

_PLAIN = (bool, int, float, str, type(None))


class Probe(NamedTuple):
    """What one batch showed.

    Attributes:
        needs_order: Why its clients must train one by one, or "".
        takes_channels_last: Whether it gives the same in that layout.
        learns_in_eval: Whether its parameters or buffers change even in evaluation.
    """

    needs_order: str
    takes_channels_last: bool
    learns_in_eval: bool
    notes: tuple[str, ...]


def probe_module(network: Network, x: Batch, seed: int) -> Probe:
    """It changes the module."""
    with one_torch_thread(), seeded(seed, x.device):
        start, drawn, attributes = network.read(), python_state(), _attributes(network)
        before = _evaluated(network, start, x, seed)
        learns_in_eval = not np.array_equal(network.read(), start, equal_nan=True)
        plain = _step(network, start, x, seed, nullcontext())
        changed = [now[0] for now in _attributes(network) if now not in attributes]
        after = _evaluated(network, start, x, seed)
        again = _step(network, start, x, seed, nullcontext())
        has_hidden_state = not _are_equal([before, *plain], [after, *again])
        reason = ""
        if python_state() != drawn or _names_random(network):
            reason = "it draws from Python's or NumPy's generator"
        elif changed or has_hidden_state:
            reason = "it changes its own attributes"
        elif x.is_cpu and not _agrees(network, start, x, seed, plain, channels_last=False):
            reason = "it draws random numbers in a way that threads would share"
        with torch.no_grad(), Recording() as recording:
            output = network.call(x.clone())
        is_convolutional = x.is_cpu and recording.has("conv2d") and not reason
        takes_channels_last = is_convolutional and _agrees(network, start, x, seed, plain, channels_last=True)
    notes = _notes(network, output, recording)
    if has_hidden_state and reason == "it changes its own attributes":
        notes += (
            f"Warning: the model {network.name} gives other outputs after training, with the same parameters and "
            "buffers. What it keeps in a plain attribute is neither averaged nor saved: use register_buffer.",
        )
    return Probe(reason, takes_channels_last, learns_in_eval, notes)


def _evaluated(network: Network, start: np.ndarray, x: Batch, seed: int) -> torch.Tensor:
    network.write(start)
    network.set_mode(training=False)
    with seeded(seed, x.device), torch.no_grad():
        return network.scores(x.clone()).clone()


def _are_equal(first: list[torch.Tensor], second: list[torch.Tensor]) -> bool:
    """A NaN equals a NaN. A GPU may sum in any order."""
    return len(first) == len(second) and all(
        ours.shape == theirs.shape and torch.allclose(ours, theirs, 0 if ours.is_cpu else 1e-3, 0, equal_nan=True)
        for ours, theirs in zip(first, second, strict=True)
    )


def _step(
    network: Network, start: np.ndarray, x: Batch, seed: int, guard: AbstractContextManager[Any]
) -> list[torch.Tensor]:
    """The scores in training, and then their gradients."""
    network.write(start)
    network.set_mode(training=True)
    network.module.zero_grad()
    torch.default_generator.manual_seed(seed + isinstance(guard, Guard))  # A guarded step must not depend on it.
    with torch.enable_grad():
        with guard:
            scores = network.scores(x.clone())
        if scores.requires_grad:
            scores.abs().square().sum().backward()
    gradients = [tensor.grad.to_dense() for tensor in network.parameters if tensor.grad is not None]
    network.module.zero_grad()
    return [scores.detach(), *gradients]


def _agrees(
    network: Network, start: np.ndarray, x: Batch, seed: int, plain: list[torch.Tensor], channels_last: bool
) -> bool:
    try:
        guarded = _step(network, start, x, seed, Guard(seed, channels_last))
    except Exception:  # The plain step worked, so whatever failed is the guard's doing.
        return False
    if channels_last:  # Sums round in another order.
        return bool((guarded[0] - plain[0]).norm() <= 1e-3 * plain[0].norm())
    return _are_equal(guarded, plain)


def _attributes(network: Network) -> list[Any]:
    """The plain values that its parts hold, and the lengths of their lists and dicts."""
    return [
        (name, len(value) if isinstance(value, list | dict) else repr(value))
        for part in network.module.modules()
        for name, value in vars(part).items()
        if name != "training" and isinstance(value, (*_PLAIN, list, dict))
    ]


def _names_random(network: Network) -> bool:
    """Whether a ``forward`` mentions ``random``, perhaps in a branch that this batch does not take."""
    codes = [
        getattr(inspect.getattr_static(part, "forward", None), "__code__", None) for part in network.module.modules()
    ]
    return any("random" in code.co_names for code in codes if code)


def _notes(network: Network, output: Any, recording: Recording) -> tuple[str, ...]:
    notes = []
    if resting := network.resting_layers:
        notes.append(
            f"Parts of the model {network.name} are in eval(), as pretrained networks arrive, and they stay there: "
            f"their weights train without dropout or new statistics in {listing(resting, 3)}. Call .train() to change "
            "that."
        )
    if not network.widths:  # The loss is the user's, or has an axis of its own.
        return tuple(notes)
    if first_output(output) is not output and len(output) > 1:
        notes.append(f"The model {network.name} gives several outputs in training, and only the first is in the loss.")
    scores = first_output(output)
    for call in reversed(recording.calls):
        if not any(tensor is scores for tensor in tensors_in(call.result)):
            continue
        if call.name in ("view", "reshape", "squeeze", "flatten"):
            scores = call.arguments[0]
            continue
        if call.name in ("softmax", "sigmoid") and network.widths != (1,):
            notes.append(
                f"Warning: the model {network.name} ends in {call.name}, which the cross-entropy applies again, so it "
                "will learn poorly. Remove that last layer."
            )
        break
    return tuple(notes)
