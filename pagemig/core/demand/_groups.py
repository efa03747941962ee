"""Groups of origins. Counts are forecast for a few groups, however many origins there are."""

from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._layouts import tells_writes
from pagemig.core._spaces import Sites

_BUSIEST = 16  # origins that get a group to themselves
_TINY_SHARE = 1e-9  # so that a group whose origins were all silent is spread evenly


class OriginGroups(NamedTuple):
    """Which origins are forecast together, and what a request of each group costs."""

    labels: Array  # (origins,) each origin's group
    shares: Array  # (origins,) each origin's share of its group's requests
    serve: Array  # (groups, hosts)

    @classmethod
    def separate(cls, sites: Sites) -> "OriginGroups":
        """Give each origin a group of its own."""
        return cls(np.arange(len(sites.serve)), np.ones(len(sites.serve)), sites.serve)

    @classmethod
    def of(cls, sites: Sites, labels: Array, traffic: Array) -> "OriginGroups":
        """Form the groups of `labels`. `traffic` is each origin's share of all requests."""
        weights = traffic + _TINY_SHARE
        shares = weights / np.bincount(labels, weights)[labels]
        serve = np.zeros((labels.max() + 1, len(sites)))
        np.add.at(serve, labels, shares[:, None] * sites.serve)
        return cls(labels, shares, serve)

    def spread(self, forecast: Array) -> Array:
        """Turn a forecast whose last axis is the groups into one for the origins."""
        if len(self.serve) == len(self.labels):
            return forecast
        return np.take(forecast, self.labels, axis=-1) * self.shares.astype(forecast.dtype)


def group_labels(sites: Sites, traffic: Array) -> Array:
    """Keep the busiest origins apart, and group the others by the host that is nearest to them."""
    origins = len(traffic)
    busiest = np.argsort(-traffic, kind="stable")[:_BUSIEST]
    keys = sites.nearest + origins
    if tells_writes(sites):
        keys[origins // 2 :] += len(sites)
    keys[busiest] = busiest
    distinct, labels = np.unique(keys, return_inverse=True)
    return np.arange(origins) if len(distinct) == origins else labels
