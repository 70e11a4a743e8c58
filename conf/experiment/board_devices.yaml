# @package _global_
# Leaderboard: a physical cell whose devices come and go, and run on small batteries.
channel: cell
compute: {name: cpu, min_ghz: 0.1, max_ghz: 2.0, cycles_per_sample: 2.0e+7}
availability: {name: spells, on_seconds: 10, off_seconds: 10}
battery: {name: finite, joules: 0.3, harvest_watts: 0.002, restart: 0.5}
theta: 20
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
