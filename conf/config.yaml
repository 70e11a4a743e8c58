# This file holds only what a user sets. The keys and their defaults are typed in the code, since many depend
# on the model: --help lists them, and --cfg job prints the resolved config.
defaults:
  - policy: null
  - channel: null
  - algorithm: null
  - compression: null
  - model: null
  - regulariser: null
  - data: null
  - partition: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none
  - _self_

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
