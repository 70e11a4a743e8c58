# @package _global_
# The paper's trade-off in N, in a spectrum where ten subchannels need 0 dB.
K: 100
N_ref: 10
theta: 0
rounds: 300
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: rs,rr,pf
      N: 1,2,5,10,20,50,100
