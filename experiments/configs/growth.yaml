# The same 2,000 samples are spread over more and more UEs.
settings: {N: 10, theta: -25, trials: 20, rounds: 1000, eval_every: 5}
grids:
  - {K: [50], data.samples_per_ue: [40]}
  - {K: [100], data.samples_per_ue: [20]}
  - {K: [200], data.samples_per_ue: [10]}
  - {K: [400], data.samples_per_ue: [5]}
