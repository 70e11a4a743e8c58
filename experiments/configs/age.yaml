# docs/studies/age.md says how the targets were chosen.
targets: [0.9, 0.97]
settings: {K: 100, N: 5, seed: 0, trials: 40, rounds: 200, eval_every: 1}
grids:
  - partition: [iid, {name: dirichlet, concentration: 0.1}]
    theta: [-25, -15, -5, 0, 5, 10, 15, 20]
    policy: [rs, rr, pf, best_channel, age]
