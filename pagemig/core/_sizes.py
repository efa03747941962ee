"""The sizes past which pagemig refuses, so that memory does not run out first."""

import math

MAX_SITES = 4096  # the distance matrix is dense: 134 MB here
MAX_REPLICAS = 9
MAX_OBJECTS = 1_000_000
MAX_REQUESTS = 50_000_000  # rows in memory: requests, or their sums by period
MAX_OBJECT_PERIODS = 200_000_000  # objects × periods, at about 30 bytes each
MAX_HORIZON = 20_000
MAX_LINE_BYTES = 1 << 20
MAX_UNPACKED_BYTES = 8 << 30
MAX_TABLE_BYTES = 512 << 20  # for what is held whole: a site table, a workbook, a JSON value


NUMBERS_AT_ONCE = 1 << 20  # of a forecast: the most that any stage holds at a time


def default_horizon(D: float) -> int:
    """Give the usual horizon for single requests, which is 4·D."""
    return math.ceil(4 * D)
