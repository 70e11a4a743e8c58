# @package _global_
# Leaderboard: the paper's network at 15 dB, where most uploads are lost.
theta: 15
model: logreg
algorithm: {name: fedavg, lr: 0.02}
partition: {name: dirichlet, concentration: 0.5}
data: {samples_per_ue: 20, test_samples: 500}
xi: 0.001
K: 50
N: 5
trials: 10
rounds: 200
eval_every: 5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: rs,rr,pf,best_channel,age
