# @package _global_
# The paper's CNN under RS, RR and PF, at 20 dB.
model: cnn
K: 30
N: 5
theta: 20
trials: 5
rounds: 500
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: rs,rr,pf
