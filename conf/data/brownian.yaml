# The paper's Brownian path in the plane: N(0, 1) steps on each axis, plus noise.
defaults:
  - process_schema
  - log
  - _self_

name: brownian
seed: 0  # of the generated data
n: 20000  # requests
sigma: 0.5  # the deviation of the noise on each axis
