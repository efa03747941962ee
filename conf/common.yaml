# The settings that train, evaluate and inspect share. Override any of them: D=10 robust.q=0.02
defaults:
  - schema
  - launch
  - _self_
  - data: harbor  # harbor, regions, shifts, sun, line or brownian; data.path= takes your own log
  - model: lstm  # lstm, gru, transformer, tcn, torch, persistence, markov, seasonal, boosting or none

D: 20  # a move costs D times the distance: the object's size over a request's size
move_overhead: 0.0  # a fixed cost for each move, in the unit of distance
cooldown: null  # the least time between two moves of an object, such as 10min
period: null  # decide once in this time (1h) or this many requests; counts bring their own
season: [1d, 7d]  # the cycles of the clock, by periods
horizon: null  # the requests or periods that a forecast covers; null is 4·D requests
seed: 0  # of training and of the randomized policies; data.seed is that of generated data

# A replicated store (docs/replicas.md).
replicas: 1  # the copies of each object, a leader and its followers
reads: nearest  # the copy that serves a read: nearest or leader
handover: null  # a change of leader costs this times the distance; null is D
write_share: null  # the share of the requests that write, if no column of the log tells

# Limits that the objects share. They work by periods (docs/limits.md).
capacity: null  # the requests that a host serves in a period: a number, or {host: number}
overload: null  # what each request above capacity costs more; null is the dearest serving cost
slots: null  # the most objects on a host, or the sum of their sizes: a number, or {host: number}
max_moves: null  # the most moves in one period, over all objects
forget_after: null  # an object that has been idle so long, such as 7d, takes no slot

models_dir: models  # trained models live here, a folder each
model_path: null  # evaluate this trained model as it is: a folder, models:/NAME/1 or runs:/ID/model
start_from: null  # train: let this model's forecaster learn on, from the whole log

s_hat: auto  # how a forecast becomes ŝ: likeliest or matched; auto leaves that to training
predictions: null  # a file with a ŝ made elsewhere, laid out as predictions.csv

robust:
  q: 0.04  # the share of mismatches in a window that it tolerates; the proof needs q < 1/24
  eps: 1.0  # the window is eps·D requests
  tolerance: 0.0  # a prediction this close to its request counts as right
  fallback: null  # the online policy that takes over; null is westbrook, by periods work_function
  budget: 10  # robust_budget never costs more than the fallback plus so many times the optimum

lazy:
  eps: 0.2  # it may move only every eps·D requests

replan_every: 1  # under the rolling protocol, forecast and plan after every so many requests
retrain_every: null  # in the test part, the forecaster learns again this often: 12h, or so many steps
policies: {}  # more policies to compare, as name: {_target_: package.Class, ...}
scheduler: null  # a Dask scheduler's address, to replay the objects on a cluster
mlflow_experiment: null  # where MLflow files the runs; null is $MLFLOW_EXPERIMENT_NAME, or pagemig
optimize: null  # the figure of validation that a sweeper such as Optuna minimises; null is hedge
