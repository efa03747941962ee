defaults:
  - status_schema
  - launch
  - _self_
  - override hydra/job_logging: none

state: null  # the file that place saves to; it may be in use
json: false  # print a JSON line for each object, in place of the table

hydra:
  job:
    name: status
  run:
    dir: .  # it writes nothing
  output_subdir: null
  help:
    header: List where each object is, as place last saved it.
