"""Federated learning over simulated multi-cell wireless networks."""

__version__ = "0.1.0"
