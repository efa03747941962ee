"""The trained network, compiled. It runs on blocks of steps, with no need for torch.

Each step goes through the same arithmetic whatever else is in its block, so that a live decision
equals the replayed one bit for bit. `_torch.py` is the same network in torch.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pagemig.core._arrays import Array, fast_kernel, inline_kernel, kernel
from pagemig.forecast.network._matmul import affine, padded

STEP_FEATURES = 3
_BLOCK = 64  # steps; their intermediate values then stay in the processor's cache
_NO_WEIGHT = -1e4  # before the softmax
_F = np.float32


class Layers(NamedTuple):
    """Each is a float32 matrix of (inputs + 1) × outputs whose last row is the bias."""

    encoder: Array
    from_input: Array  # the gates, from the encoded features
    from_hidden: Array  # and from the hidden state
    mixer: Array  # from the hidden state, then the encoded features
    stepper: Array
    head: Array
    stacked: Array  # (further recurrent layers, 2, …): each one's `from_input` and `from_hidden`

    @classmethod
    def of(cls, weights: Mapping[str, Array]) -> "Layers":
        """Lay out what `Network.export` gave for `run_network`."""
        first = [padded(weights[name]) for name in cls._fields[:-1]]
        further = [
            [padded(weights[f"{gates}.{layer}"]) for gates in ("from_input", "from_hidden")]
            for layer in range(1, 1 + sum(name.startswith("from_input.") for name in weights))
        ]
        shape = len(further), 2, *padded(weights["from_hidden"]).shape
        return cls._make([*first, np.array(further, _F).reshape(shape)])


def widened(weights: Mapping[str, Array], features: int, outputs: int) -> dict[str, Array]:
    """Fit the weights of an earlier format, which may have fewer `features` and `outputs`.

    They then ignore the last features, and give the last cues no weight.
    """
    encoder, head = weights["encoder"], weights["head"]
    wider = np.pad(head, [(0, 0), (0, max(0, outputs - head.shape[1]))])
    wider[-1, head.shape[1] :] = _NO_WEIGHT
    missing = np.full(max(0, features + 1 - len(encoder)), -1)
    return {**weights, "encoder": np.insert(encoder, missing, 0, axis=0), "head": wider}


def step_features(steps: Array, horizon: int) -> Array:
    """Describe each step ahead in the three numbers by which the network is asked about it."""
    share = steps / horizon
    columns = 4 * share - 2, 4 * np.sqrt(share) - 2, np.log(share) / 2 + 1
    return np.stack(columns, axis=-1).astype(np.float32)


@kernel
def run_network(
    layers: Layers,
    memory: Array,
    own: tuple[int, int],
    owners: Array,
    features: Array,
    at: Array,
    steps: Array,
) -> Array:
    """Advance the objects' memory by each step, and give the head's outputs after those at `at`.

    Args:
        layers: From `Layers.of`.
        memory: (rows, vectors, hidden). Each layer has its hidden state, and in an LSTM its cell.
        own: The first of the vectors that belong to this network, and their number.
        owners: (n,) each step's row in `memory`. An object's steps follow one another.
        features: (n, width) float32.
        at: The rising indices of the steps after which outputs are wanted.
        steps: Rows of `step_features`.

    Returns:
        (len(at), len(steps), the head's padded width) float32.
    """
    size, block = memory.shape[2], min(_BLOCK, len(features))
    outputs = np.empty((len(at), len(steps), layers.head.shape[1]), _F)
    every, used = np.arange(max(3 * size, STEP_FEATURES)), np.empty(features.shape[1], np.int64)
    encoded = np.empty((block, layers.encoder.shape[1]), _F)
    from_input = np.empty((block, layers.from_input.shape[1]), _F)
    from_hidden, hidden = np.empty_like(from_input), np.empty((block, size), _F)
    summaries, mixed = np.empty((block, 3 * size), _F), np.empty((block, layers.mixer.shape[1]), _F)
    offsets, queries = np.empty((len(steps), mixed.shape[1]), _F), np.empty((len(steps), size), _F)
    affine(layers.stepper, every[:STEP_FEATURES], steps, offsets, len(steps))
    answered, depth = 0, 1 + len(layers.stacked)
    each = own[1] // depth
    top = own[0] + own[1] - each  # the last layer's hidden state
    for first in range(0, len(features), _BLOCK):
        x, rows = features[first : first + _BLOCK], owners[first : first + _BLOCK]
        affine(layers.encoder, used[: _nonzero_columns(x, used)], x, encoded, len(x))
        _rectify(encoded.reshape(-1))
        affine(layers.from_input, every[: 2 * size], encoded, from_input, len(x))

        asked = t = 0
        while t < len(x):
            end = t + 1  # steps of different objects go through the recurrent layer together
            while end < len(x) and rows[end] != rows[end - 1]:
                end += 1
            for layer in range(depth):
                place, recurrent = own[0] + layer * each, layers.from_hidden
                if layer:
                    _gather(memory, rows[t:end], place - each, hidden)
                    affine(
                        layers.stacked[layer - 1, 0], every[:size], hidden, from_input[t:], end - t
                    )
                    recurrent = layers.stacked[layer - 1, 1]
                _gather(memory, rows[t:end], place, hidden)
                affine(recurrent, every[:size], hidden, from_hidden, end - t)
                for s in range(t, end):
                    vectors = memory[rows[s]][place : place + each]
                    _update_cell(from_input[s], from_hidden[s - t], vectors)
            for s in range(t, end):
                if answered + asked < len(at) and at[answered + asked] == first + s:
                    for i in range(size):
                        summaries[asked, i] = memory[rows[s], top, i]
                    for i in range(2 * size):
                        summaries[asked, size + i] = encoded[s, i]
                    asked += 1
            t = end

        affine(layers.mixer, every[: 3 * size], summaries, mixed, asked)
        for s in range(asked):
            for j in range(len(steps)):
                for i in range(size):
                    queries[j, i] = max(mixed[s, i] + offsets[j, i], _F(0))
            affine(layers.head, every[:size], queries, outputs[answered + s], len(steps))
        answered += asked
    return outputs


@inline_kernel
def _gather(memory: Array, rows: Array, vector: int, gathered: Array) -> None:
    for s in range(len(rows)):
        for i in range(memory.shape[2]):
            gathered[s, i] = memory[rows[s], vector, i]


@kernel
def _nonzero_columns(x: Array, columns: Array) -> int:
    """List the columns of `x` that hold anything, and count them. With many sites, few do."""
    columns[:] = 0
    for row in range(len(x)):
        for i in range(x.shape[1]):
            columns[i] |= x[row, i] != 0
    count = 0
    for i in range(x.shape[1]):
        holds, columns[count] = columns[i], i
        count += holds
    return count


@fast_kernel
def _rectify(values: Array) -> None:
    for i in range(len(values)):
        values[i] = max(values[i], _F(0))


@fast_kernel
def _exp(x: Any) -> Any:
    """Give e^x to five digits in a form that vectorises: the series at x/32, squared five times."""
    y = min(max(x, _F(-25)), _F(25)) * _F(1 / 32)
    high = _F(1 / 24) + y * (_F(1 / 120) + y * (_F(1 / 720) + y * _F(1 / 5040)))
    y = _F(1) + y * (_F(1) + y * (_F(1 / 2) + y * (_F(1 / 6) + y * high)))
    for _ in range(5):
        y *= y
    return y


@fast_kernel
def _sigmoid(x: Any) -> Any:
    return _F(1) / (_F(1) + _exp(-x))


@fast_kernel
def _tanh(x: Any) -> Any:
    return _F(2) * _sigmoid(_F(2) * x) - _F(1)


@fast_kernel
def _update_cell(gates: Array, from_hidden: Array, memory: Array) -> None:
    """Take one step of an LSTM, or of a GRU. `gates` holds their sums from the input at first."""
    n, hidden = memory.shape[1], memory[0]
    if len(memory) == 2:
        for i in range(4 * n):
            gates[i] += from_hidden[i]
        enter, forget, news, show = gates[:n], gates[n:], gates[2 * n :], gates[3 * n :]
        cell = memory[1]
        for i in range(n):
            cell[i] = _sigmoid(forget[i]) * cell[i] + _sigmoid(enter[i]) * _tanh(news[i])
        for i in range(n):
            hidden[i] = _sigmoid(show[i]) * _tanh(cell[i])
    else:
        for i in range(2 * n):
            gates[i] = _sigmoid(gates[i] + from_hidden[i])
        reset, update, new, old = gates[:n], gates[n:], gates[2 * n :], from_hidden[2 * n :]
        for i in range(n):
            candidate = _tanh(new[i] + reset[i] * old[i])
            hidden[i] = candidate + update[i] * (hidden[i] - candidate)


@fast_kernel
def add_cues(outputs: Array, cues: Array, softmax: bool) -> Array:
    """Add the (asked, cues, k) cues, each by its gate, to the head's first k outputs."""
    k = cues.shape[2]
    result = np.empty((len(outputs), outputs.shape[1], k), _F)
    for t in range(len(outputs)):
        for j in range(outputs.shape[1]):
            row = result[t, j]
            for v in range(k):
                row[v] = outputs[t, j, v]
            for c in range(cues.shape[1]):
                gate = outputs[t, j, k + c]
                for v in range(k):
                    row[v] += gate * cues[t, c, v]
            if softmax:
                top, total = row[0], _F(0)
                for v in range(k):
                    top = max(top, row[v])
                for v in range(k):
                    row[v] = _exp(row[v] - top)
                    total += row[v]
                for v in range(k):
                    row[v] /= total
    return result
