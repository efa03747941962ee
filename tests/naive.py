"""Slow, plain twins of the kernels. They import nothing from pagemig."""

import itertools
import math

import numpy as np


def cost(d, requests, positions, D, start):
    before = [start, *positions]
    return sum(D * d[a][p] + d[p][s] for a, p, s in zip(before, positions, requests, strict=False))


def brute_force(d, requests, D, start, block=1):
    choices = itertools.product(range(len(d)), repeat=math.ceil(len(requests) / block))
    paths = (np.repeat(choice, block)[: len(requests)].astype(int) for choice in choices)
    return min(cost(d, requests, path, D, start) for path in paths)


def optimum(d, requests, D, start):
    work = D * d[start]
    for request in requests:
        work = (work[:, None] + D * d).min(axis=0) + d[request]
    return work.min()


def cheapest(position, values):
    best = int(np.argmin(values))
    return position if values[position] <= values[best] + 1e-9 else best


def decay(d, requests, D, p, memory, horizon):
    average = np.zeros(len(d))
    for s in requests:
        average += (d[s] - average) / memory
        yield (p := cheapest(p, D * d[p] + d[s] + horizon * average))


def consecutive(d, requests, D, p, count):
    for t, s in enumerate(requests):
        yield (p := s if t + 1 >= count and len(set(requests[t + 1 - count : t + 1])) == 1 else p)


def move_to_min(d, requests, D, p):
    length = math.ceil(D)
    for t in range(1, len(requests) + 1):
        yield (p := p if t % length else cheapest(p, d[requests[t - length : t]].sum(axis=0)))


def dynamic_local_min(d, requests, D, p):
    ends, phase = np.cumsum([math.ceil(share * D) for share in (1, 0.75, 0.5)]), []
    for s in requests:
        phase.append(s)
        m = [d[part].mean(axis=0) for part in np.split(np.array(phase), ends[:2]) if len(part)]
        if len(phase) == ends[1]:
            values = d[p] + 2 * m[0] + m[1]
            if values.min() <= 1.5 * m[1][p]:
                p, phase = cheapest(p, values), []
        elif len(phase) == ends[2]:
            p, phase = cheapest(p, d[p] + m[0] + 1.25 * m[1] + 0.75 * m[2]), []
        yield p


def work_function(d, requests, D, p):
    work = D * d[p]
    for s in requests:
        work = (work[:, None] + D * d).min(axis=0) + d[s]
        yield (p := cheapest(p, work + D * d[p]))


def plan(d, requests, D, p, probabilities, spans, over, weight):
    for s, forecast in zip(requests, probabilities.astype(float), strict=True):
        ahead = np.zeros(len(d))
        for chances, length in zip(forecast[::-1], spans[::-1], strict=True):
            mass = {"expected": chances, "sharpened": chances**2}.get(
                over, chances == chances.max()
            )
            ahead = ahead + weight * length * (mass / mass.sum()) @ d
            ahead = (D * d + ahead).min(axis=1)
        yield (p := cheapest(p, D * d[p] + d[s] + ahead))


def hedge(d, requests, D, p, paths, threshold, credit):
    """`paths` are those of the plan, the rule and the guard. The plan is trusted at first."""
    hop = D * np.median([row[row > 0].min() for row in d])
    start, mine, lag, better, guarded = p, [], -min(threshold, credit) * hop, 0, False
    for t, s in enumerate(requests):
        plan, rule, guard = (
            cost(d, [s], [path[t]], D, path[t - 1] if t else start) for path in paths
        )
        switch = D * d[paths[0][t]][paths[1][t]]
        lag += plan - rule
        better = 0 if lag <= -switch else 1 if lag >= threshold * hop + switch else better
        lag = np.clip(lag, -switch - credit * hop, (threshold + credit / 2) * hop + switch)
        guard = cost(d, requests[: t + 1], paths[2][: t + 1], D, start)
        budget = 1.5 * guard + D * d.max() if guarded else 2 * guard + 3 * D * d.max()
        guarded = cost(d, requests[: t + 1], [*mine, paths[better][t]], D, start) > budget
        mine.append(paths[2 if guarded else better][t])
    return mine


def haversine(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians(a), np.radians(b)
    h = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6371.0088 * math.asin(min(1, math.sqrt(h)))


def fading_mean(values, memory, fair_start=False):
    """Row t is the mean after value t. With `fair_start`, the first values are averaged evenly."""
    means = [np.asarray(values[0], float)]
    for seen, value in enumerate(values[1:], 2):
        means.append(
            means[-1] + (value - means[-1]) / (min(memory, seen) if fair_start else memory)
        )
    return np.array(means)


# Below, a step is a row of costs over the hosts, and `move` is the whole cost of a move.


def tables(space, requests, D):
    """The rows and `move` of any finite space."""
    rows = space.serve[requests] if space.period is None else np.nan_to_num(requests) @ space.serve
    return rows, D * space.distances + space.overhead * (1 - np.eye(len(space)))


def rows_cost(rows, move, positions, start):
    steps = zip(rows, [start, *positions], positions, strict=False)
    return sum(move[before, now] + row[now] for row, before, now in steps)


def rows_optimum(rows, move, start):
    work = move[start]
    for row in rows:
        work = (work[:, None] + move).min(axis=0) + row
    return work.min()


def late_decay(rows, move, p, memory, horizon):
    average = np.zeros(len(move))
    for row in rows:
        yield p
        average += (row - average) / memory
        p = cheapest(p, move[p] + horizon * average)


def first_step(rows, move, p):
    """Where the cheapest of all schedules for `rows` begins."""
    values = [move[p, x] + rows[0][x] + rows_optimum(rows[1:], move, x) for x in range(len(move))]
    return cheapest(p, np.array(values))


def seasonal_mean(past, t, cycles, smoothings):
    mean = past.mean(axis=0)
    for length, smoothing in zip(cycles, smoothings, strict=True):
        same = past[t % length :: length]
        mean = (same.sum(axis=0) + smoothing * mean) / (len(same) + smoothing)
    return mean


def timetable(rows, move, p, cycles, horizon, smoothing):
    for t in range(1, len(rows) + 1):
        yield p
        ahead = [seasonal_mean(rows[:t], t + j, cycles, (0.25, smoothing)) for j in range(horizon)]
        p = first_step(ahead, move, p)


def diffused(chances, serve, stiffness):
    rows, written = serve - serve.mean(axis=1, keepdims=True), []
    for t in range(1, len(chances) + 1):
        owed = chances[:t].sum(axis=0) @ rows - rows[written].sum(axis=0)
        gaps = np.square(owed - rows) + stiffness * np.square(chances[t - 1] @ rows - rows)
        written.append(int(gaps.sum(axis=1).argmin()))
    return written


def budgeted(rows, move, p, followed, online, wrong, budget, window, monotonous):
    """Single requests. `wrong` marks the mismatches."""
    path, start, total, left = [], p, 0.0, False

    def earned(t, there, share, weights):
        savings = [rows[s][p] - rows[s][there] for s in range(max(0, t - window + 1), t + 1)]
        weights = weights[max(0, t - window + 1) : t + 1]
        savings = [s * w if s > 0 else s for s, w in zip(savings, weights, strict=True)]
        best = max(sum(savings[first:]) for first in range(len(savings)))
        return best >= share * move[p][there] * (1 - 1e-9)

    for t, (a, g) in enumerate(zip(followed, online, strict=True)):
        limit = budget * rows_optimum(rows[: t + 1], move, start)
        limit += rows_cost(rows[: t + 1], move, online[: t + 1], start)
        affordable = [total + move[p][y] + rows[t][y] + move[y][g] <= limit for y in (a, p)]
        q = np.mean(wrong[max(0, t - window + 1) : t + 1])
        borne_out = (q <= 0.1 and not wrong[t]) or earned(t, a, q / 4, np.ones(len(rows)))
        if a != p and affordable[0] and borne_out and not (monotonous and left):
            y = a
        elif g != p and earned(t, g, 0.25 if monotonous else 1, wrong):
            y, left = g, True
        else:
            y = p if affordable[1] else g
        total, p = total + move[p][y] + rows[t][y], y
        path.append(p)
    return path
