"""Sparse counts against the dense table that they stand for."""

import numpy as np
import pytest
from helpers import random_counts, random_hosts, seeds
from hypothesis import given, settings

from pagemig.core._arrays import stable_order
from pagemig.core.demand._batch import Batch
from pagemig.core.demand._forms import PeriodCounts, demand_of
from pagemig.core.demand._groups import OriginGroups, group_labels

ORIGINS = 30
quick = settings(max_examples=20)


def instance(rng):
    table = random_counts(rng, 40, ORIGINS) * (rng.random((40, ORIGINS)) < 0.2)
    table[rng.random(40) < 0.1] = np.nan
    hosts = random_hosts(rng, 3, ORIGINS, periods=True)
    return hosts, table, demand_of(hosts, table)


def dense(demand):
    return demand.to_requests().places


@given(seeds)
@quick
def test_cutting_taking_and_joining_equal_those_of_the_table(rng):
    _, table, demand = instance(rng)
    steps, (first, end) = rng.integers(20, size=25), np.sort(rng.integers(41, size=2))
    assert len(demand.counts) == np.count_nonzero(table > 0)
    np.testing.assert_array_equal(dense(demand.cut(first, end)), table[first:end])
    np.testing.assert_array_equal(dense(demand.cut(20, 40).take(steps)), table[20 + steps])
    joined = PeriodCounts.joined([demand.cut(end, 40), demand.cut(0, first)])
    np.testing.assert_array_equal(dense(joined), np.vstack([table[end:], table[:first]]))


@given(seeds)
@quick
def test_costs_and_volumes_equal_those_of_the_table(rng):
    hosts, table, demand = instance(rng)
    table, demand = np.nan_to_num(table[7:]), demand.cut(7, 40)
    assert np.take(*demand.costs(hosts.serve), axis=0) == pytest.approx(table @ hosts.serve)
    assert demand.volumes == pytest.approx(table.sum(axis=1))
    assert demand.totals(ORIGINS) == pytest.approx(table.sum(axis=0))


@given(seeds)
@quick
def test_cells_in_any_order_are_summed(rng):
    steps, origins, counts = rng.integers(9, size=60), rng.integers(4, size=60), rng.random(60)
    table = np.zeros((9, 4))
    np.add.at(table, (steps, origins), counts)
    summed = PeriodCounts.from_cells(steps, origins, counts, np.ones(9, bool), 4)
    assert dense(summed) == pytest.approx(table)


@given(seeds)
@quick
def test_a_forecast_by_groups_misses_as_the_total_variation_says(rng):
    hosts, table, demand = instance(rng)
    traffic = rng.dirichlet(np.ones(ORIGINS))
    groups = OriginGroups.of(hosts, group_labels(hosts, traffic), traffic)
    forecast = rng.random((40, len(groups.serve)))
    spread, table = groups.spread(forecast), np.nan_to_num(table)
    volumes = table.sum(axis=1, keepdims=True)
    gaps = np.abs(table - volumes * spread / spread.sum(axis=1, keepdims=True))
    assert len(groups.serve) < ORIGINS
    assert demand.misses(forecast, groups)[0] == pytest.approx(gaps.sum(axis=1) / 2)
    assert forecast @ groups.serve == pytest.approx(spread @ hosts.serve)


@given(seeds)
@quick
def test_the_pieces_of_a_batch_keep_each_step_with_its_object(rng):
    _, _, demand = instance(rng)
    batch = Batch.of(np.array([5, 2, 7]), [demand.cut(0, 13), demand.cut(0, 0), demand.cut(13, 40)])
    owners = [piece.rows.repeat(piece.lengths) for _, piece in batch.pieces(rng.integers(1, 50))]
    assert np.concatenate(owners).tolist() == [5] * 13 + [7] * 27


def test_the_linear_sort_is_stable():
    codes = np.random.default_rng(0).integers(7, size=200)
    assert stable_order(codes, 7).tolist() == np.argsort(codes, kind="stable").tolist()
