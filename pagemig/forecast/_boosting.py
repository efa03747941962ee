"""Gradient-boosted trees on the network's features, with the step ahead as one more."""

from typing import Any

import numpy as np

from pagemig.core._arrays import Array, kernel
from pagemig.core._errors import check_at_least, check_share
from pagemig.core.demand._demand import Requests
from pagemig.forecast._base import NEVER, Forecaster, State, TrainingData
from pagemig.forecast.features._examples import collect
from pagemig.forecast.features._sites import SiteFeatures
from pagemig.workload._stretch import Stretch

_MOST_CLASSES = 100  # a round grows a tree for each, so rarer sites are never forecast
_CHUNK = 2048
_FEATURE, _LEFT, _RIGHT = range(3)  # the columns of "links"
_NODE, _CLASS = range(2)  # and of "roots"


class Boosting(Forecaster):
    """scikit-learn's histogram gradient boosting, for at most `rounds` rounds on `rows` examples.

    The trees are saved and run as plain arrays, so that loading a model unpickles nothing.
    """

    def __init__(self, rounds: int = 60, learning_rate: float = 0.15, rows: int = 60_000) -> None:
        check_at_least("model.rounds", rounds, 1)
        check_at_least("model.rows", rows, 100)
        self.rounds, self.rows = int(rounds), int(rows)
        self.learning_rate = check_share("model.learning_rate", learning_rate)

    def fit(self, lesson: TrainingData) -> None:
        from sklearn.ensemble import HistGradientBoostingClassifier  # slow to import

        rng = np.random.default_rng(lesson.seed)
        self.learned = SiteFeatures.learn(self.space, lesson.train, rng)
        self.prepare()
        counts = sum(np.bincount(s.places, minlength=len(self.space)) for s in lesson.train)
        common = np.argsort(np.negative(counts), kind="stable")[:_MOST_CLASSES]
        # The dense features, and each common site's share of the last 64 and 1,024 requests.
        by_site = self._features.first_by_site + np.array([2, 3]) * len(self.space)
        columns = [*range(self._features.dense), *np.add.outer(by_site, common).ravel()]
        self.learned["columns"] = np.array(columns)
        x, y = self._table(lesson.train, self.rows, common, rng)
        classes = np.unique(y) if len(y) else common[:1]
        if len(classes) == 1:
            self.learned |= _export([], np.zeros(1), classes)
            return
        x_val, y_val = self._table(lesson.validation, self.rows // 5, classes, rng)
        trees = HistGradientBoostingClassifier(
            learning_rate=self.learning_rate,
            max_iter=self.rounds,
            max_leaf_nodes=15,
            min_samples_leaf=50,
            l2_regularization=10.0,
            early_stopping=len(y_val) > 0,
            n_iter_no_change=5,
            random_state=lesson.seed,
        ).fit(x, y, **({"X_val": x_val, "y_val": y_val} if len(y_val) else {}))
        self.learned |= _export(trees._predictors, trees._baseline_prediction[0], classes)

    def _table(
        self, stretches: list[Stretch], size: int, classes: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        examples = collect(self._features, self.horizon, stretches, size, rng)
        n = len(examples.spots)
        steps, targets, known = examples.ahead(np.arange(n), self.horizon, rng)
        usable = np.flatnonzero(known & np.isin(targets, classes))
        picked = rng.permutation(usable)[: min(size, 3 * n)]
        x = examples.features[:, self.learned["columns"]][picked // steps.shape[1]]
        return np.column_stack([steps.flat[picked], x]), targets.flat[picked]

    def prepare(self) -> None:
        self._features = SiteFeatures(self.space, self.D, self.horizon, self.learned)

    def new_state(self) -> State:
        return self._features.new_state()

    def advance(self, state: State, requests: Requests, at: Array, steps: Array) -> Array:
        learned = self.learned
        forecast = np.zeros((len(at), len(steps), len(self.space)), np.float32)
        for first in range(0, len(requests.places), _CHUNK):
            x, _ = self._features.describe_one(state, requests.cut(first, first + _CHUNK), NEVER)
            rows = slice(*np.searchsorted(at, [first, first + _CHUNK]))
            x = np.ascontiguousarray(x[at[rows] - first][:, learned["columns"]])
            forecast[rows, :, learned["classes"]] = _probabilities(
                learned["links"], learned["values"], learned["roots"], learned["prior"], x, steps
            )
        return forecast


def _export(rounds: list[list[Any]], prior: Array, classes: Array) -> dict[str, Array]:
    """Trees as arrays: a node's feature (-1 in a leaf) and children, and its threshold or value."""
    links, values, roots, count = [np.empty((0, 3), int)], [np.empty(0)], [], 0
    shift = len(classes) - len(prior)  # of two classes, only the second has trees
    for trees in rounds:
        for number, tree in enumerate(trees):
            nodes, leaf = tree.nodes, tree.nodes["is_leaf"] > 0
            children = [nodes[side].astype(int) + count for side in ("left", "right")]
            links.append(np.column_stack([np.where(leaf, -1, nodes["feature_idx"]), *children]))
            values.append(np.where(leaf, nodes["value"], nodes["num_threshold"]))
            roots.append((count, number + shift))
            count += len(nodes)
    return {
        "links": np.concatenate(links).astype(np.int32),
        "values": np.concatenate(values),
        "roots": np.array(roots, np.int64).reshape(-1, 2),
        "prior": np.append(np.zeros(shift), prior),
        "classes": classes,
    }


@kernel
def _probabilities(
    links: Array, values: Array, roots: Array, prior: Array, x: Array, steps: Array
) -> Array:
    """Feature 0 is the step. One descent serves all the steps that no split tells apart."""
    scores = np.zeros((len(x), len(steps), len(prior)))
    for tree in range(len(roots)):
        for i in range(len(x)):
            j = 0
            while j < len(steps):
                node, limit = roots[tree, _NODE], np.inf
                while links[node, _FEATURE] >= 0:
                    feature = links[node, _FEATURE]
                    left = (x[i, feature - 1] if feature else steps[j]) <= values[node]
                    if left and feature == 0:
                        limit = min(limit, values[node])
                    node = links[node, _LEFT if left else _RIGHT]
                while j < len(steps) and steps[j] <= limit:
                    scores[i, j, roots[tree, _CLASS]] += values[node]
                    j += 1
    for row in scores.reshape(-1, len(prior)):
        row += prior
        row[:] = np.exp(row - row.max())
        row /= row.sum()
    return scores
