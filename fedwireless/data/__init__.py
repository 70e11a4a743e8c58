"""Data sources, and partitions of their samples among UEs.

A run gets its data in three steps:

1. ``Source.read`` returns the ``Contents`` of a file or a data set, as they are stored.
2. ``Source.load`` selects classes, holds out a test set and numbers the labels, which gives a ``Dataset``.
3. ``Partition.split`` returns the ``Shares``, which say which UE holds which training samples.

``formats/`` has the readers of data files, and ``logs/`` those of radio logs.
"""

from fedwireless.data.dataset import Contents, Dataset, Rows, Target
from fedwireless.data.logs.trace import read_trace
from fedwireless.data.partitions import Column, Dirichlet, Iid, Partition, Quantity, Shards
from fedwireless.data.scaling import Scaler
from fedwireless.data.shares import Shares
from fedwireless.data.sources.base import Source
from fedwireless.data.sources.file import File
from fedwireless.data.sources.mnist import FashionMnist, Mnist

__all__ = [
    "Column",
    "Contents",
    "Dataset",
    "Dirichlet",
    "FashionMnist",
    "File",
    "Iid",
    "Mnist",
    "Partition",
    "Quantity",
    "Rows",
    "Scaler",
    "Shards",
    "Shares",
    "Source",
    "Target",
    "read_trace",
]
