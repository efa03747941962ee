# The paper's line in the plane: request t is (t, 0) plus noise.
defaults:
  - process_schema
  - log
  - _self_

name: line
seed: 0  # of the generated data
n: 20000  # requests
sigma: 0.5  # the deviation of the noise on each axis
