"""Gradient-boosted trees on the network's features, with the step ahead as one more."""

from typing import Any, NamedTuple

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
# The columns of the stored arrays "links" and "roots". In a leaf, the feature is -1.
_NODE = np.dtype([("feature", np.int32), ("left", np.int32), ("right", np.int32)])
_ROOT = np.dtype([("node", np.int64), ("label", np.int64)])


class _Trees(NamedTuple):
    """The trees of all rounds and classes, as a kernel takes them."""

    nodes: Array  # of `_NODE`
    values: Array  # each node's threshold, or a leaf's score
    roots: Array  # of `_ROOT`: each tree's first node, and the class that it scores
    prior: Array  # each class's score before any tree

    @classmethod
    def of(cls, learned: dict[str, Array]) -> "_Trees":
        nodes, roots = learned["links"].view(_NODE).ravel(), learned["roots"].view(_ROOT).ravel()
        return cls(nodes, learned["values"], roots, learned["prior"])


class Boosting(Forecaster):
    """scikit-learn's histogram gradient boosting, for single requests among sites.

    The trees are saved and run as plain arrays, so that loading a model unpickles nothing.

    Args:
        rounds: The most rounds of boosting, 1 or more. It stops early on validation.
        learning_rate: Between 0 and 1.
        rows: The most examples to train on, 100 or more.

    Raises:
        InputError: An argument is out of its range.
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
        shares = [self._features.share_columns(memory)[common] for memory in (64, 1024)]
        self.learned["columns"] = np.concatenate([np.arange(self._features.dense), *shares])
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
        """Sample up to `size` rows of a step ahead and features, and the site that came then."""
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
        learned, trees = self.learned, _Trees.of(self.learned)
        forecast = np.zeros((len(at), len(steps), len(self.space)), np.float32)
        for first in range(0, len(requests.places), _CHUNK):
            x, _ = self._features.describe_one(state, requests.cut(first, first + _CHUNK), NEVER)
            rows = slice(*np.searchsorted(at, [first, first + _CHUNK]))
            x = np.ascontiguousarray(x[at[rows] - first][:, learned["columns"]])
            forecast[rows, :, learned["classes"]] = _probabilities(trees, x, steps)
        return forecast


def _export(rounds: list[list[Any]], prior: Array, classes: Array) -> dict[str, Array]:
    """Turn scikit-learn's trees into the arrays that are stored, and that `_Trees` reads."""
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
def _probabilities(trees: _Trees, x: Array, steps: Array) -> Array:
    """Give the (len(x), len(steps), classes) chances.

    Feature 0 is the step ahead. One descent serves all the steps that no split tells apart.
    """
    nodes, values, roots, prior = trees
    scores = np.zeros((len(x), len(steps), len(prior)))
    for tree in range(len(roots)):
        for i in range(len(x)):
            j = 0
            while j < len(steps):
                node, limit = roots[tree].node, np.inf
                while nodes[node].feature >= 0:
                    feature = nodes[node].feature
                    left = (x[i, feature - 1] if feature else steps[j]) <= values[node]
                    if left and feature == 0:
                        limit = min(limit, values[node])
                    node = nodes[node].left if left else nodes[node].right
                while j < len(steps) and steps[j] <= limit:
                    scores[i, j, roots[tree].label] += values[node]
                    j += 1
    for row in scores.reshape(-1, len(prior)):
        row += prior
        row[:] = np.exp(row - row.max())
        row /= row.sum()
    return scores
