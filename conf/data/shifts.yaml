# @package _global_
# A generated rota on a uniform metric: the sites take turns, each for its own fixed length.
defaults:
  - shifts_schema@data
  - log@data
  - _self_

D: 25
data:
  name: shifts
  seed: 0  # of the generated data
  n: 60000  # requests
  lengths: [70, 55, 80, 60, 65]  # of each site's shift, in requests
  stray: 0.005  # the share of requests that come from a site that is off duty
