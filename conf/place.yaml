defaults:
  - place_schema
  - launch
  - _self_
  - override hydra/job_logging: none

model_path: null  # the folder that train wrote; a state file remembers it
policy: null  # hedge, or decay where the model has no forecaster; any online policy may be named
replan_every: null  # forecast and plan after every so many requests of an object; null is 1
forecaster: null  # {_target_: package.Class}, for a model whose forecaster is not built in
state: null  # a file to resume from and to save to
save_every: 30  # seconds between saves
forget_after: null  # drop objects that have been idle for this many seconds of request time
forget: []  # objects to drop at the start, such as one whose last time was wrong
warm: null  # a log of earlier requests to learn from first, unless a state is resumed
header: null  # the column names, such as [time,object,site], for CSV that comes without them

data:
  time_format: null  # as for a log: dayfirst, monthfirst, s, ms, us, ns or a strptime pattern
  encoding: null  # of the warm= log
  skip_bad_rows: false  # in the warm= log
  columns:  # each is found as in the training log, or by its usual names; `none` leaves one unused
    time: null
    object: null
    site: null
    lat: null
    lon: null
    count: null
    placed: null  # where the object really is

hydra:
  job:
    name: place
  run:
    dir: .  # it writes only its state file
  output_subdir: null
  help:
    header: Read requests as JSON Lines or CSV on standard input, and write a JSON line for each move.
