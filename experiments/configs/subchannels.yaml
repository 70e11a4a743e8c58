# A fixed spectrum, in which ten subchannels need 0 dB.
settings: {K: 100, N_ref: 10, theta: 0, trials: 20, rounds: 300}
grids:
  - {policy: [rs, rr, pf], N: [1, 2, 5, 10, 20, 50, 100]}
