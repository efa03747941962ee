defaults:
  - place
  - plan_schema
  - _self_

ahead: 24h  # how far to look, from where the state ends
state: null  # the file that place saves to; it may be in use
model_path: null  # without a state: the folder that train wrote
warm: null  # and a log of earlier requests to learn from

hydra:
  job:
    name: plan
  run:
    dir: .  # it writes nothing
  output_subdir: null
  help:
    header: |-
      Print the moves that the policy expects to make, as CSV. A summary goes to standard error.
      Every setting of place may be given too, such as policy=, locate=, max_moves= or manage_file=.
