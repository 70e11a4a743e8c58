settings: {model: cnn, N: 5, trials: 5, rounds: 500}
grids:
  - {policy: [rs, rr, pf], theta: [20], K: [30]}
  - {policy: [rs, rr, pf], theta: [-25], K: [100]}
