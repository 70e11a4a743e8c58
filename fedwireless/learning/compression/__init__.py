"""The choices of ``compression=``, which make uploads smaller at the cost of some error."""

from fedwireless.core.moved import forwarder

# Stored configs name paths such as fedwireless.learning.compression.TopK, so those must resolve.
__getattr__ = forwarder(__name__)
