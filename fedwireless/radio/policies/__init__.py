"""The choices of ``policy=``. Each imports only public names, so you can copy one to begin your own."""

from fedwireless.core.moved import forwarder

# Stored configs name paths such as fedwireless.radio.policies.RoundRobin, so those must resolve.
__getattr__ = forwarder(__name__)
