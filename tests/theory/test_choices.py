import numpy as np
import pytest

from fedwireless import theory
from fedwireless.core.errors import ConfigError


@pytest.mark.parametrize("family", theory.FAMILIES)
@pytest.mark.parametrize("policy", ["rs", "rr", "pf", "ns", "multi_round"])
@pytest.mark.parametrize("theta", [-25, -3, 15])
def test_best_n_agrees_with_trying_every_n(policy, theta, family):
    at = {"K": 80, "theta": theta, "N_ref": 10, "family": family}
    rounds = theory.normalised_rounds(policy, N=np.arange(1, 81), **at)
    assert theory.best_N(policy, **at) == 1 + np.argmin(rounds)


def test_best_n_takes_n_as_the_reference_only():
    assert theory.best_N("rs", N=20, theta=10) == theory.best_N("rs", N_ref=20, theta=10)
    assert theory.best_N("rs", K=[1, 3], theta=-20).tolist() == [1, 3]


def test_one_shot_has_no_best_n():
    with pytest.raises(ConfigError, match="whole band"):
        theory.best_N("one_shot")


@pytest.mark.parametrize("family", theory.FAMILIES)
def test_fastest_policy_depends_on_the_threshold(family):
    assert theory.fastest_policy(theta=[-25, 15], family=family).tolist() == ["ns", "pf"]
    assert theory.fastest_policy(among=["rs", "rr", "pf"], theta=-25, family=family) == "rr"


@pytest.mark.parametrize("among", [[], "rs", None, ["rs", "age"]])
def test_bad_candidates_are_refused(among):
    with pytest.raises(ConfigError, match="rs, rr, pf"):
        theory.fastest_policy(among=among)
