"""The choices of ``model=``."""

from fedwireless.core.moved import forwarder

__getattr__ = forwarder(__name__)  # It was released as one module.
