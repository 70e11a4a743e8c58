import subprocess
import sys
from pathlib import Path

import pytest

from fedwireless import theory
from fedwireless.core.options import options_of
from fedwireless.theory.__main__ import main
from fedwireless.theory.settings import Setting


def test_table_shows_every_family(capsys):
    assert main(["K=40", "N=4", "theta=15", "noise=1e-8", "N_ref=null", "layouts=10"]) == 0
    _, *tables = capsys.readouterr().out.split("\n\n")
    for family, table in zip((*theory.FAMILIES, "per_ue"), tables, strict=True):
        rows = {line.split()[0]: line.split()[1:] for line in table.splitlines()}
        assert f"{family}:" in rows
        for policy in theory.POLICIES:
            rate = theory.decoding_rate(policy, K=40, N=4, theta=15, noise=1e-8, family=family, layouts=10)
            assert float(rows[policy][0]) == pytest.approx(rate, rel=1e-3, abs=5e-5 * (family == "per_ue"))
        assert ("assumes an average UE" in table) == ("Advice" not in table) == (family != "per_ue")
    assert f"N={theory.best_N('pf', K=40, N=4, theta=15, noise=1e-8, family=family, layouts=10)} for pf" in table


def test_a_setting_beyond_per_ue_keeps_the_other_tables(capsys):
    assert main(["alpha=20", "K=4", "N=2"]) == 0
    assert "no advice" in capsys.readouterr().out
    assert main(["alpha=20", "family=per_ue"]) == 2


def test_family_picks_one_table(capsys):
    assert main(["family=refined", "K=1", "N=1"]) == 0
    assert "paper" not in capsys.readouterr().out


def test_help_lists_every_key(capsys):
    assert main(["theta=oops", "--help"]) == 0
    text = capsys.readouterr().out
    assert all(f"  {key}=" in text for key in options_of(Setting))


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("15", "key=value"),
        ("k=5", "Did you mean 'K'"),
        ("theta=15dB", "theta must be a number"),
        ("theta=nan", "theta must be a number"),
        ("theta=", "theta must be a number"),
        ("N=200", "at most K=100"),
    ],
)
def test_mistakes_give_one_line(argument, message, capsys):
    assert main([argument]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err
    assert err.count("\n") == 1


def test_the_process_fails_without_a_traceback():
    command = [sys.executable, "-m", "fedwireless.theory", "alpha=2"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: alpha=2 is not allowed")
