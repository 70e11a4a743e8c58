import ast
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, python

from fedwireless.learning.kernels.jit import RECORDS

SLOPE = """
from fedwireless.fast.kernels.samples import penalty_slope
from fedwireless.learning.task import Penalty
print(penalty_slope(Penalty(l2=2.0, l1=1.0), 3.0))
"""
REORDERED = """
from collections import namedtuple
Penalty = namedtuple("Penalty", Penalty._fields[::-1], defaults=[0.0] * len(Penalty._fields))
"""


@pytest.mark.release
def test_the_cache_follows_the_fields_of_a_record():
    for folder in ("fedwireless", "conf"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("*.nb?"))
    assert float(python("-c", SLOPE, NUMBA_CACHE_DIR="cache")) == 2 * 3 + 1
    assert list(Path("cache").rglob("*penalty_slope*.nbi"))
    with Path("fedwireless/learning/task.py").open("a") as file:
        file.write(REORDERED)
    assert float(python("-c", SLOPE, NUMBA_CACHE_DIR="cache")) == 2 * 3 + 1


def test_kernels_use_nothing_that_the_cache_does_not_follow():
    imported = set()
    for path in ROOT.glob("fedwireless/*/kernels/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names}
    outside = {name for name in imported if name.startswith("fedwireless") and ".kernels." not in name}
    assert {name.rpartition(".")[2] for name in outside} == {record.__name__ for record in RECORDS}
