"""Data sources, and partitions of their samples among UEs."""

from fedwireless.data.dataset import Contents, Dataset, Rows, Target
from fedwireless.data.images import FashionMnist, Mnist
from fedwireless.data.partitions import Iid, Partition
from fedwireless.data.scaling import Scaler
from fedwireless.data.shares import Shares
from fedwireless.data.source import Source

__all__ = [
    "Contents",
    "Dataset",
    "FashionMnist",
    "Iid",
    "Mnist",
    "Partition",
    "Rows",
    "Scaler",
    "Shares",
    "Source",
    "Target",
]
