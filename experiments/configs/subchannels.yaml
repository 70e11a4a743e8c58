# A fixed spectrum, in which ten subchannels need 0 dB. Seed 1000 picks the best N, and seed 0 tests it.
settings: {K: 100, N_ref: 10, theta: 0, trials: 20, rounds: 300}
grids:
  - {policy: [rs, rr, pf], N: [1, 2, 5, 10, 20, 50, 100], seed: [0, 1000]}
