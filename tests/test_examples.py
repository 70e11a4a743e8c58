import re
import runpy

import pytest
from helpers import ROOT


def output_of(name, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    return capsys.readouterr().out


@pytest.mark.release
@pytest.mark.parametrize(("name", "least"), [("own_network", 0.8), ("own_csv", 0.9), ("own_loop", 0.95)])
def test_the_example_learns(name, least, capsys):
    assert float(re.search(r"accuracy (\S+)", output_of(name, capsys))[1]) > least


def test_the_policy_example_prints_a_comparison(capsys):
    assert "LeastHeard vs pf" in output_of("own_policy", capsys)
