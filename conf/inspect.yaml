defaults:
  - common
  - _self_
  - override hydra/job_logging: none

hydra:
  job:
    name: inspect
  run:
    dir: .  # it writes nothing
  output_subdir: null
  help:
    header: |-
      Show how a log and a site table are read.

      data=   harbor, regions, shifts, sun, line or brownian; or data.path=FILE for your own log
