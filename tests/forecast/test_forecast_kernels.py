"""The compiled parts of the forecasters against torch, scikit-learn and plain numpy."""

from types import SimpleNamespace

import naive
import numpy as np
import pytest
import torch
from helpers import HOUR, random_counts, random_hosts, random_sites, sticky
from sklearn.ensemble import HistGradientBoostingClassifier

from pagemig import Plane
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import PeriodCounts, SingleRequests
from pagemig.core.demand._table import as_one_row
from pagemig.forecast import Requests
from pagemig.forecast._boosting import _export, _probabilities, _Trees
from pagemig.forecast.features._counts import CountFeatures
from pagemig.forecast.features._cues import CUES, GAIN
from pagemig.forecast.features._examples import collect
from pagemig.forecast.features._plane import PlaneFeatures
from pagemig.forecast.features._sites import SiteFeatures
from pagemig.forecast.network._inference import Layers, add_cues, run_network, step_features
from pagemig.forecast.network._matmul import affine, padded
from pagemig.forecast.network._torch import Network, RecurrentBody
from pagemig.policies._spans import span_ends
from pagemig.workload._stretch import Stretch


@pytest.mark.parametrize("cell", ["lstm", "gru"])
@pytest.mark.parametrize(("softmax", "stacked"), [(True, 1), (False, 1), (True, 3)])
def test_the_compiled_network_equals_torch(cell, softmax, stacked):
    torch.manual_seed(0)
    shape = SimpleNamespace(outputs=6, cues=3, dense=0)
    network = Network(RecurrentBody(cell, 21, 10, stacked), shape, 10).eval()
    x, cues = 2 * torch.randn(50, 21).relu(), 3 * torch.randn(50, 3, 6)
    steps, layers = step_features(np.array([1, 5, 20]), 20), stacked * (1 + (cell == "lstm"))
    with torch.no_grad():
        for weights in network.parameters():
            weights *= 3
        summaries, memory = network.remember(x[:, None], torch.zeros(layers, 1, 10))
        out = network.answer(summaries[:, 0], cues, torch.tensor(steps))
    state, owners = np.zeros((1, layers, 10), np.float32), np.zeros(50, np.int64)
    weights = Layers.of(network.export())
    outputs = run_network(weights, state, (0, layers), owners, x.numpy(), np.arange(50), steps)
    compiled = add_cues(outputs, cues.numpy(), softmax)
    assert compiled == pytest.approx((out.softmax(-1) if softmax else out).numpy(), abs=2e-3)
    by_layer = memory[:, 0].reshape(-1, stacked, 10).transpose(0, 1).reshape(layers, 10)
    assert state[0] == pytest.approx(by_layer.numpy(), abs=2e-3)


@pytest.mark.parametrize("width", [5, 16, 100])
def test_a_layer_equals_numpy_and_no_row_depends_on_the_others(width):
    rng = np.random.default_rng(0)
    layer, x = (rng.normal(size=shape).astype(np.float32) for shape in ((24, width), (11, 23)))

    def outputs(rows):
        out = np.empty((len(rows), padded(layer).shape[1]), np.float32)
        affine(padded(layer), np.arange(23), rows, out, len(rows))
        return out[:, :width]

    assert outputs(x) == pytest.approx(x @ layer[:-1] + layer[-1], abs=1e-4)
    assert np.array_equal(outputs(x), np.vstack([outputs(row[None]) for row in x]))


@pytest.mark.parametrize("k", [2, 4])
def test_the_exported_trees_equal_scikit_learn(k):
    rng = np.random.default_rng(0)
    x, step = rng.normal(size=(2000, 3)).astype(np.float32), rng.integers(1, 20, 2000)
    y = (step // 4 + (x[:, 0] > 0) + (x[:, 1] > 1)) % k
    trees = HistGradientBoostingClassifier(max_iter=12).fit(np.column_stack([step, x]), y)
    learned, steps = (
        _export(trees._predictors, trees._baseline_prediction[0], np.arange(k)),
        np.arange(1, 20),
    )
    compiled = _probabilities(_Trees.of(learned), x[:40], steps)
    for j, ahead in enumerate(steps):
        expected = trees.predict_proba(np.column_stack([np.full(40, ahead), x[:40]]))
        assert compiled[:, j] == pytest.approx(expected)


def site_features(n):
    rng = np.random.default_rng(0)
    sites, times = random_sites(rng, 5, "plane"), np.cumsum(rng.integers(1, 10**12, n))
    stretch = Stretch("a", SingleRequests(sticky(rng, n, 5), times), 0, np.arange(n))
    learned = SiteFeatures.learn(sites, [stretch], rng)
    return sites, stretch, learned, SiteFeatures(sites, 6, 24, learned)


def test_the_site_features_equal_their_definitions():
    sites, stretch, learned, features = site_features(300)
    places, times, _ = stretch.requests
    x, cues = features.describe_one(features.new_state(), stretch.requests, np.arange(300))
    points, spacing = learned["anchors"][places], sites.spacing * learned["per_distance"]
    columns = [points]
    for memory in (1, 4, 16, 64):
        lead = points - np.vstack([points[0], naive.fading_mean(points, memory)[:-1]])
        size = np.linalg.norm(lead, axis=1, keepdims=True)
        columns += [lead / (size + 0.05 * spacing), np.log1p(size / (0.05 * spacing)) / 3]
    one_hot = np.eye(5)[places]
    *shares, near = (naive.fading_mean(one_hot, m, fair_start=True) for m in (4, 16, 64, 1024, 6))
    for sequence in (places, shares[0].argmax(axis=1)):
        runs = np.ones(300)
        for t in np.flatnonzero(np.diff(sequence) == 0):
            runs[t + 1] = runs[t] + 1
        columns += [np.log(runs) / 3, 3 * np.minimum(runs / 24, 1.5) - 1.5]
    waits = np.log(np.append(1, np.diff(times) / learned["gap"]) + 0.05) / 2
    columns += [waits, naive.fading_mean([0, *waits], 16)[1:]]
    for period in learned["periods"]:
        columns += [wave(2 * np.pi * (times % period) / period) for wave in (np.sin, np.cos)]
    columns.append(np.sin(points @ learned["waves"][:, :3].T + learned["waves"][:, 3]))
    tables = np.cumsum(np.vstack([np.zeros(5), near[:-1]])[:, :, None] * one_hot[:, None], axis=0)
    rows = tables[np.arange(300), places]
    shares.append(rows / (rows.sum(axis=1, keepdims=True) + 1))
    expected = np.column_stack([*columns, one_hot, *np.sqrt(shares[1:])])
    assert x == pytest.approx(expected, abs=0.011)  # shares below 0.0001 count as 0

    far = sites.distances[places] / sites.spacing
    offsets = learned["anchors"] - points[:, None]
    ahead = (offsets * columns[3][:, None]).sum(2) / (
        np.linalg.norm(offsets, axis=2) + 0.2 * spacing
    )
    by_site = [
        3 * one_hot,
        *np.log1p(300 * np.array(shares)) / 2,
        -np.log1p(far),
        -far * spacing,
        ahead,
    ]
    assert cues == pytest.approx(np.stack(by_site, axis=1), abs=0.016)


def test_the_plane_features_equal_their_definitions():
    points = np.random.default_rng(0).normal(size=(50, 2))
    features = PlaneFeatures(Plane(), 4, 16, {"stride": 2.0})
    _, cues = features.describe_one(features.new_state(), Requests(points), np.arange(50))
    for m, memory in enumerate(2.0 ** np.arange(7)):
        lead = points[1:] - naive.fading_mean(points, memory)[:-1]
        assert cues[1:, m] == pytest.approx(lead / (2 * memory**0.75), abs=1e-5)


def test_a_sample_is_bounded_and_each_row_knows_its_whole_history():
    _, stretch, _, features = site_features(20_000)
    rng = np.random.default_rng(0)
    sample = collect(features, 24, [stretch], 3000, rng)
    assert 2000 <= len(sample.spots) < 4100
    whole, _ = features.describe_one(features.new_state(), stretch.requests, np.arange(0))
    assert np.array_equal(sample.features, whole[sample.spots])
    steps, targets, known = sample.ahead(np.arange(len(sample.spots)), 24, rng)
    assert np.array_equal(targets[known], stretch.places[(sample.spots[:, None] + steps)[known]])


def test_the_spans_cover_any_horizon():
    for horizon in [*range(1, 200), 20_000]:
        ends = span_ends(horizon)
        assert (ends[0], ends[-1]) == (1, horizon)
        assert np.diff(ends, prepend=0).min() >= 1


def fleet_cues(totals, mean, t):
    """The fleet's cues for period t, for an object with this mean and cycles of 6 and 18."""

    def usual(seen):
        return np.mean([totals[slot:seen:6].mean(axis=0) for slot in range(6)], axis=0)

    def table(seen, t, cycles):
        return naive.seasonal_mean(totals[:seen], t, cycles, [0.25, 2.0][: len(cycles)])

    def pattern(cycles):
        seen = max(p for p in range(len(totals)) if (t - p) % cycles[-1] == 0) + 1
        return table(seen, t, cycles) / usual(seen).sum()

    def faded(values, memory):
        return (1 - 1 / memory) ** np.arange(len(values))[::-1] @ np.array(values) / memory

    day, week, now = pattern([6]), pattern([6, 18]), usual(len(totals))
    foreseen = [totals[0], *(table(seen, seen, [6, 18]) for seen in range(1, len(totals)))]
    size, lead = faded(totals, 168).sum() / faded(foreseen, 168).sum(), mean / now * now.sum()
    surprises = [
        (faded(totals, m) / size + now / 10) / (faded(foreseen, m) + now / 10) for m in (1, 4, 24)
    ]
    patterns = [scale * shape for scale in (mean.sum(), lead) for shape in (day, week)]
    latest = totals[-1] / size / now.sum()
    return np.array([*patterns, latest, *(lead * week * np.minimum(s, 4) for s in surprises)])


def test_the_cues_of_counts_and_their_mix_equal_their_definitions():
    rng = np.random.default_rng(0)
    hosts, counts, steps = (
        random_hosts(rng, 2, 3, True),
        random_counts(rng, 50, 3) + 0.1,
        np.array([[1, 9]]),
    )
    features = CountFeatures(hosts, 4, 16, {"unit": 2.0})
    demand = PeriodCounts.from_requests(Requests(2 * counts, np.arange(50) * HOUR))
    states, last = as_one_row(features.new_state()), np.array([49])
    totals = counts + rng.uniform(1, 2, counts.shape)  # of the fleet
    features.fleet.add_steps(PeriodCounts.from_requests(Requests(totals, demand.times)))
    _, ingredients = features.describe(states, Batch.alone(demand), last, steps)
    cues = features.training_cues(ingredients)

    def day(seen, t):
        return naive.seasonal_mean(counts[:seen], t, [6], [0.25])

    def week(seen, t):
        return naive.seasonal_mean(counts[:seen], t, [6, 18], [0.25, 0.5])

    def faded(values):
        return np.array([naive.fading_mean(values, m, fair_start=True)[-1] for m in (1, 4, 24)])

    mean = counts.mean(axis=0)
    for cues_ahead, t in zip(cues[0], 49 + steps[0], strict=True):
        expected = [
            mean,
            day(50, t),
            sum(day(50, t + i) for i in (-1, 0, 1)) / 3,
            week(50, t),
            *faded(counts),
        ]
        for table in (day, week):
            foreseen = faded([counts[0], *(table(seen, seen) for seen in range(1, 50))])
            expected += list(
                table(50, t) * np.minimum(4, (faded(counts) + mean / 10) / (foreseen + mean / 10))
            )
        assert cues_ahead[:GAIN] == pytest.approx(np.array(expected), rel=1e-4)
        assert cues_ahead[GAIN:] == pytest.approx(fleet_cues(totals[:49], mean, t), rel=2e-3)

    out = torch.randn(1, 2, CUES + 1).clamp(-2, 2)
    shares = out[..., torch.arange(CUES + 1) != GAIN].softmax(-1) * out[..., [GAIN]].exp()
    mixed = 2 * np.einsum("tjc,tjcv->tjv", shares.numpy(), cues)
    forecast = features.forecast(out.numpy(), ingredients, demand, last, steps[0])
    assert forecast == pytest.approx(mixed, rel=1e-4)
