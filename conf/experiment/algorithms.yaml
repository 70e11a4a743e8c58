# @package _global_
# The paper's Algorithm 1 against Algorithm 2, as printed and corrected.
K: 100
N: 10
theta: -10
rounds: 1000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: fedavg,cocoa,cocoa_paper
