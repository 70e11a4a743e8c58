# @package _global_
# Leaderboard: a physical cell with Shannon rates, and a deadline of 0.5 s.
channel: cell
compute: {name: cpu, min_ghz: 0.1, max_ghz: 2.0, cycles_per_sample: 2.0e+7}
uplink: {name: rate, deadline: 0.5}
model: logreg
algorithm: {name: fedavg, lr: 0.02}
partition: {name: dirichlet, concentration: 0.1}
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
