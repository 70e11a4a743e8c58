# @package _global_
# The paper's remark that smaller uploads speed up learning, at 10 dB.
K: 100
N: 10
theta: 10
rounds: 300
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      compression: none,quantise,topk
