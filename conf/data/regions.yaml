# @package _global_
# Generated hourly counts from eight cloud regions, as a metrics server would have them.
defaults:
  - regions_schema@data
  - log@data
  - _self_

D: 2000
data:
  name: regions
  seed: 0  # of the generated data
  days: 70  # of traffic
  per_hour: 5000  # an object's mean number of requests
  objects: 4  # how many there are
