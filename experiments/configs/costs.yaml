# The default SVM. Computing is free, so that the seconds are those of the radio.
target: 0.01
settings: {compute: none, seed: 0, trials: 10, rounds: 1000, eval_every: 5}
grids:
  - theta: [-25, -20, -15, -10, -5, 0, 5, 10]
    policy: [rs, rr, pf, age]
