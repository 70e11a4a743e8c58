# The targets were chosen on seed 1000, from 0.9, 0.95, 0.96, 0.97, 0.975 and 0.98. The first is the only one at
# which age met its goal there; the second shows where it does not. The policy's own options were not tuned.
targets: [0.9, 0.97]
settings: {K: 100, N: 5, seed: 0, trials: 40, rounds: 200, eval_every: 1}
grids:
  - partition: [iid, {name: dirichlet, concentration: 0.1}]
    theta: [-25, -15, -5, 0, 5, 10, 15, 20]
    policy: [rs, rr, pf, best_channel, age]
