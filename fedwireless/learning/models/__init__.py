"""The choices of ``model=``."""

from fedwireless.core.moved import forwarder

__getattr__ = forwarder(__name__)  # Configs and checkpoints may name a model directly under this package.
