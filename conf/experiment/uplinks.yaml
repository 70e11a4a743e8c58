# @package _global_
# Five uplinks in the same 1.44 MHz. `python -m experiments uplinks` varies K and the antennas, and tunes theta.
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
