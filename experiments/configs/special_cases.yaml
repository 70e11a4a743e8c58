settings: {K: 100, N: 10, trials: 20, rounds: 300}
grids:
  - {policy: [rs, rr, pf, ns], theta: [-25]}
  - {policy: [rs, one_shot, {name: multi_round, C: 5}], theta: [0, 20]}
