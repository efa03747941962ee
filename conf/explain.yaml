defaults:
  - explain_schema
  - launch
  - _self_
  - override hydra/job_logging: none

state: null  # the file that place saves to; it may be in use
object: null  # the object's name
forecaster: null  # {_target_: package.Class}, for a model whose forecaster is not built in
json: false  # print one line of JSON, in place of the text

hydra:
  job:
    name: explain
  run:
    dir: .  # it writes nothing
  output_subdir: null
  help:
    header: Say why an object is where it is, by the figures of its last decision.
