settings: {K: 100, N: 10, theta: 10, trials: 20, rounds: 300}
grids:
  - compression: [none, quantise, topk]
