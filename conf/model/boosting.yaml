# scikit-learn's histogram gradient boosting.
name: boosting
_target_: pagemig.forecast.Boosting
rounds: 60  # at most; each grows a tree for every site
learning_rate: 0.15
rows: 60000  # training examples
