"""Data sources, and partitions of their samples among UEs."""

from fedwireless.data.dataset import Contents, Dataset, Rows, Target
from fedwireless.data.file import File
from fedwireless.data.images import FashionMnist, Mnist
from fedwireless.data.logs.trace import read_trace
from fedwireless.data.partitions import Column, Dirichlet, Iid, Partition, Quantity, Shards
from fedwireless.data.scaling import Scaler
from fedwireless.data.shares import Shares
from fedwireless.data.source import Source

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
