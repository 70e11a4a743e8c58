# @package _global_
# The paper's special cases against RS: no scheduling, one-shot and multi-round.
K: 100
N: 10
rounds: 300
policy: {C: 5}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: rs,ns,one_shot,multi_round
      theta: -25,0,20
