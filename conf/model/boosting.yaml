# scikit-learn's histogram gradient boosting.
name: boosting
_target_: pagemig.forecast.Boosting
rounds: 60  # the most rounds of boosting; each grows a tree for every site
learning_rate: 0.15  # the weight of each new tree
rows: 60000  # training examples
