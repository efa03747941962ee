"""Records from buckets inside buckets, as Elasticsearch and OpenSearch aggregate them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_Fields = dict[str, Any]


class Buckets(NamedTuple):
    """The innermost buckets, each with the keys of all that enclose it."""

    records: list[_Fields]
    unlisted: float  # the documents whose keys were not among the commonest, and have no bucket


def records_from_buckets(document: Any) -> Buckets | None:
    """Flatten a reply's aggregations, or return None if it has none that make a table.

    Each aggregation becomes a column under its name. Of several side by side, the deepest counts.
    """
    aggregations = document.get("aggregations", document) if isinstance(document, dict) else None
    if not isinstance(aggregations, dict) or not (route := _deepest_route(aggregations)):
        return None
    hits = document.get("hits")
    if len(route) == 1 and isinstance(hits, dict) and hits.get("hits"):
        return None  # the documents themselves say more
    unlisted: list[float] = []
    records = list(_walk(aggregations, route, {}, unlisted))
    return Buckets(records, sum(unlisted)) if records else None


def _buckets_in(aggregation: Any) -> list[_Fields]:
    """List an aggregation's buckets. One that only filters is its own single bucket."""
    if not isinstance(aggregation, dict):
        return []
    buckets = aggregation.get("buckets", [aggregation])
    if isinstance(buckets, dict):
        buckets = [{"key": key} | item for key, item in buckets.items() if isinstance(item, dict)]
    if not isinstance(buckets, list):
        return []
    return [bucket for bucket in buckets if isinstance(bucket, dict) and "doc_count" in bucket]


def _deepest_route(bucket: _Fields) -> list[str]:
    """Return the names of the longest chain of aggregations, one inside the other."""
    routes = [
        [name, *max(map(_deepest_route, buckets), key=len)]
        for name, aggregation in bucket.items()
        if (buckets := _buckets_in(aggregation))
    ]
    return max(routes, key=len, default=[])


def _walk(
    bucket: _Fields, route: list[str], keys: _Fields, unlisted: list[float]
) -> Iterator[_Fields]:
    """Yield a record for each bucket at the end of `route`, and add to `unlisted` on the way."""
    if not route:
        metrics = {n: item["value"] for n, item in bucket.items() if _is_metric(item)}
        yield keys | {"doc_count": bucket["doc_count"]} | metrics
        return
    name, aggregation = route[0], bucket.get(route[0])
    if isinstance(aggregation, dict) and isinstance(aggregation.get("sum_other_doc_count"), int):
        unlisted.append(aggregation["sum_other_doc_count"])
    for inner in _buckets_in(aggregation):
        yield from _walk(inner, route[1:], keys | _key_fields(name, inner), unlisted)


def _is_metric(item: Any) -> bool:
    return isinstance(item, dict) and "value" in item


def _key_fields(name: str, bucket: _Fields) -> _Fields:
    """Name a bucket's key after its aggregation. A key of several parts has names of its own."""
    key = bucket.get("key")
    if isinstance(key, dict):
        return key
    if isinstance(key, list):
        return {f"{name}.{i}": part for i, part in enumerate(key, 1)}
    if "key_as_string" in bucket and isinstance(key, int) and 10**11 < key < 10**13:
        return {name: f"{np.datetime64(key, 'ms')}Z"}  # the text may lack the hour or the offset
    return {} if key is None else {name: bucket.get("key_as_string", key)}
