import json
from pathlib import Path

import plugins
import pytest
from helpers import ROOT, start

from fedwireless.core.checksums import code_checksum

CELL = """
import functools, dataclasses, numpy as np, fedwireless

def make(count, table):
    return lambda scale=2: table[:count] * scale

@dataclasses.dataclass
class Base(fedwireless.Policy):
    width: int = 3
    order: list = dataclasses.field(default_factory=lambda: [5])

class Mine(Base):
    names = {"a", "b", "c"}
    pick = staticmethod(make(4, np.arange(7)))

    def start(self):
        super().start()

    @property
    def size(self):
        return 11

    @functools.cache
    def cached(self):
        return 13

    def select(self, view, *, least=1):
        if self.width in {"x", "y", "z"}:
            return np.sort([ue + 17 for ue in view], axis=0)
        return np.argmax(view)
"""


def defined(cell, **namespace):
    exec(cell, namespace)
    return code_checksum(namespace["Mine"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("argmax", "argmin"),
        ("+ 17", "- 17"),
        ("17", "18"),
        ("axis=0", "kind=0"),
        ("least=1", "least=2"),
        ("= 3", "= 4"),
        ("[5]", "[6]"),
        ('"c"', '"d"'),
        ("11", "12"),
        ("13", "14"),
        ("make(4", "make(5"),
        ("arange(7)", "arange(8)"),
        ("scale=2", "scale=3"),
    ],
)
def test_any_edit_of_a_cell_shows(old, new):
    assert defined(CELL) == defined(CELL) != defined(CELL.replace(old, new))


def test_comments_lines_and_where_the_imports_are_do_not_show():
    imports, rest = CELL.strip().split("\n", 1)
    namespace = {}
    exec(imports, namespace)
    assert defined(rest.replace("        if", "        # Why.\n\n        if"), **namespace) == defined(CELL)


def test_other_processes_agree():
    script = CELL + "from fedwireless.core.checksums import code_checksum\nprint(code_checksum(Mine))"
    processes = [start("-c", script, PYTHONHASHSEED=seed) for seed in "12"]
    assert [process.communicate()[0].strip() for process in processes] == [defined(CELL)] * 2


def test_functions_lambdas_and_closures_in_a_file_differ():
    def closure(width):
        class Local(plugins.Lottery):
            def select(self, view):
                return width

        return Local

    one, two = (lambda: 1), (lambda: 2)
    assert code_checksum(one) != code_checksum(two)
    assert code_checksum(closure([1])) == code_checksum(closure([1])) != code_checksum(closure([2]))
    assert defined("def Mine(): return 1") != defined("def Mine(): return 2")


def test_a_captured_network_counts_by_its_weights():
    cell = "import torch\ntorch.manual_seed({})\nMine = (lambda net: lambda: net)(torch.nn.Linear(2, 2))"
    assert defined(cell.format(0)) == defined(cell.format(0)) != defined(cell.format(1))


def test_a_cell_is_not_taken_for_a_class_of_that_name_in_the_file():
    cell = "class Lottery:\n    def select(self): return {}\nMine = Lottery"
    assert defined(cell.format(1), __name__="plugins") != defined(cell.format(2), __name__="plugins")


def test_a_class_in_a_file_keeps_its_released_checksum():
    stored = json.loads(Path(ROOT, "tests/format_1/plug_ins/summary.json").read_text())["code_checksums"]
    assert code_checksum(plugins.Hoarder) == stored["policy"]
