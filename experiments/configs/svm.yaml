# The paper does not say which algorithm drew its SVM curves, so all three run.
settings: {K: 100, N: 5, trials: 20, rounds: 300}
grids:
  - {policy: [rs, rr, pf], theta: [20, -25], algorithm: [cocoa, cocoa_paper, fedavg]}
