# Algorithm 1 against Algorithm 2.
settings: {K: 100, N: 10, theta: -10, trials: 20, rounds: 1000}
grids:
  - algorithm: [fedavg, cocoa, cocoa_paper, {name: cocoa_paper, eta_over: K}]
