defaults:
  - place_schema
  - launch
  - _self_
  - override hydra/job_logging: none

model_path: null  # the folder that train wrote; a state file remembers it
upgrade: false  # let model_path take over a state that another model wrote
policy: null  # the online policy that decides; null is hedge
replan_every: null  # forecast and plan after every so many requests of an object; null is 1
forecaster: null  # {_target_: package.Class}, for a model whose forecaster is not built in
state: null  # a file to resume from and to save to
save_every: 30  # seconds between saves
forget_after: null  # drop objects that have been idle so long in request time, such as 14d
forget: []  # objects to drop at the start, such as one whose last time was wrong
warm: null  # a log of earlier requests to learn from first, unless a state is resumed
header: null  # the column names, such as [time,object,site], for CSV that comes without them
lateness: null  # seconds by which input may come late; null is 0, or what the state has

on_move: null  # the command that makes a move, such as [./move.sh,"{object}","{site}"]; null is a dry run
locate: null  # the command that prints where {object} really is
locate_every: 60  # seconds between two looks at an object
command_timeout: 60  # seconds, after which either command is stopped
parallel_moves: 1  # commands that may run at once, never two for one object
drain_file: null  # a file with a drained host on each line; it is read again when it changes
manage_file: null  # a file with an object on each line; only those are moved
pause_file: null  # no move starts while this file exists
shadow: false  # place the objects in thought, and compare the cost with that of their real positions

# Limits (docs/limits.md). null keeps what the state or the model has, and none lifts it.
capacity: null  # the requests that a host serves in a period: a number, or {host: number}
overload: null  # what each request above capacity costs more
slots: null  # the most objects on a host, or the sum of their sizes: a number, or {host: number}
max_moves: null  # the most moves in one period, over all objects

metrics_port: null  # serve /metrics and /healthz on this port; 0 takes a free one
metrics_host: 127.0.0.1  # the address to serve them on
stale_after: null  # seconds without input until /healthz fails; null is about two periods, or 600

data:
  objects: null  # a table of object, D, size and hosts; it is read again when it changes
  prometheus:  # ask a server once a period, in place of reading standard input
    url: null  # the server's address; a token goes in PAGEMIG_PROMETHEUS_TOKEN
    query: null  # PromQL for the counts of a $period; null is the query of training
    start: null  # of the history to learn from first, such as -7d, or none; null is four seasons
    headers: null  # further HTTP headers, such as {X-Scope-OrgID: team-a} for Mimir
    token_file: null  # a file with a bearer token, which is read again for each query
    timeout: null  # seconds to wait for each reply; null is 10 for a period and 30 for the history
  time_format: null  # dayfirst, monthfirst, s, ms, us, ns or a strptime pattern; null is training's
  timezone: null  # the zone of times that have no offset; null is training's, as for the next four
  stamp: null  # start or end: which edge of its period a line's time is
  rate: null  # true if the values are requests a second
  where: null  # the lines to keep, as {column: value}
  decimal: null  # the decimal mark, . or , where a number such as 2,273 could have either
  encoding: null  # of the warm= log
  skip_bad_rows: false  # skip what cannot be used, in the warm= log or a reply of Prometheus
  columns:  # each is found as in the training log, or by its usual names; `none` leaves one unused
    time: null  # when the request came, or when the period of a count began
    object: null  # what was requested
    site: null  # where the request came from, by name
    lat: null  # or else its latitude
    lon: null  # and its longitude
    count: null  # the requests that a row stands for
    placed: null  # where the object really is
    op: null  # whether the request reads or writes, for a model with replicas
    address: null  # for a warm= log that is a memory trace
    cpu: null  # likewise
    ignore: null  # columns to leave unused, where a run would stop to ask; those of training count too

hydra:
  job:
    name: place
  run:
    dir: .  # it writes only its state file
  output_subdir: null
  help:
    header: |-
      Decide on requests from standard input, or on counts from Prometheus.
      Each move is a JSON line on standard output, and the log goes to standard error.
