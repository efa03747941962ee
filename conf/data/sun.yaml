# Generated traffic from eight cloud regions that follows the sun, with weekends and bursts.
defaults:
  - sun_schema
  - log
  - _self_

name: sun
seed: 0  # of the generated data
days: 56  # of traffic
per_day: 300  # an object's mean number of requests, without bursts
objects: 4  # how many there are
bursts_per_day: 0.5  # for each object
