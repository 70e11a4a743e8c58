# @package _global_
# The paper's CNN under RS, RR and PF, at -25 dB.
model: cnn
K: 100
N: 5
theta: -25
trials: 5
rounds: 500
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: rs,rr,pf
