# @package _global_
# The five uplinks in the same 1.44 MHz, on skewed digits.
policy: pf
algorithm: {name: fedavg, steps: 5, batch_size: 8}
partition: {name: dirichlet, concentration: 1.0}
data: {classes: null, samples_per_ue: 40, test_samples: 500}
xi: 0.0
K: 64
N: 8
theta: 10
trials: 20
rounds: 200
eval_every: 2
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      uplink: threshold,rate,noma,mimo,analog
