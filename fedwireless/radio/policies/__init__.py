"""The scheduling policies. Each uses public names alone, so copy one to begin your own."""

from fedwireless.core.moved import forwarder

__getattr__ = forwarder(__name__)  # It was released as one module.
