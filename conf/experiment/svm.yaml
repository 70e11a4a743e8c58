# @package _global_
# The paper's SVM under RS, RR and PF, at 20 and -25 dB.
K: 100
N: 5
rounds: 300
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: rs,rr,pf
      theta: 20,-25
