# The main keys and their defaults, for the command and for fedwireless.run alike.
# --help explains them and the options of each choice, and --cfg job prints the resolved config.
defaults:
  - policy: rs
  - channel: ppp
  - uplink: threshold
  - downlink: ideal
  - compute: cpu
  - availability: always
  - battery: none
  - aggregation: sync
  - algorithm: null  # cocoa where the model has a dual and the other parts allow it, else fedavg
  - compression: none
  - model: svm
  - regulariser: l2
  - data: mnist
  - partition: iid
  - cloud: average
  - stop: limits
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none
  - _self_

# The radio
K: 100
N: 10
theta: 0.0
alpha: 3.8
density: 1.0e-4
noise: 0.0
N_ref: null  # N
bandwidth: 180000.0
power_dbm: 23.0
cells: 1

# Training
seed: 0
regress: false  # true makes a neural model predict a value.
loss: null  # The model's own
class_weights: null
metrics: null
augment: null
xi: null  # Depends on the model.
rounds: 300
eval_every: 10
trials: null  # 20, or 1 for neural models

# How it runs, and what it writes
name: null
device: cpu
precision: float32
fast: true
threads: null  # This job's share of the cores
processes: null  # Yes, except with a plug-in or a callback from Python
checkpoint_seconds: 30.0
plot: true
save_masks: false
save_uploads: false
tensorboard: false

# fedwireless names and guards the folders itself, so Hydra is told to write nothing into them.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${new_folder:}
    subdir: .
  job:
    name: fedwireless
    chdir: false
  callbacks:
    sweep:
      _target_: fedwireless.cli.sweep.Opening
