# Each trace × each D × each forecaster, under both protocols.
defaults:
  - benchmark_schema
  - _self_

name: benchmark
folder: null  # the outside traces; null runs the bundled ones alone
bundled: [harbor, sun]  # the built-in data sets that are run
outside:  # log: its site table, both inside the folder
  vultures.csv.gz: null  # coordinates, which need no table
  bikes.csv.gz: bike_stations.csv  # stations
  commits.csv.gz: commit_zones.csv  # time zones
Ds: [5, 20, 100]  # the values of D that are run
models: [lstm, gru, boosting, markov, seasonal, persistence]  # the forecasters that are run
seeds: 3  # for each network
