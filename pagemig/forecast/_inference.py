"""The trained network, compiled: one request at a time, with no need for torch.

Each request goes through the same arithmetic however the requests are chunked, so that a live
decision equals the replayed one bit for bit. `_network.py` is the same network in torch.
"""

from typing import Any

import numpy as np

from pagemig.core._arrays import Array, fast_kernel

# Each layer is a float32 matrix of (inputs + 1) × outputs whose last row is the bias.
LAYERS = ("encoder", "from_input", "from_hidden", "mixer", "stepper", "head")
STEP_FEATURES = 3
_F = np.float32


def step_features(steps: Array, horizon: int) -> Array:
    """How the network is told which step ahead it is asked about."""
    share = steps / horizon
    columns = 4 * share - 2, 4 * np.sqrt(share) - 2, np.log(share) / 2 + 1
    return np.stack(columns, axis=-1).astype(np.float32)


@fast_kernel
def run_network(
    layers: tuple[Array, ...],
    memory: Array,
    features: Array,
    cues: Array,
    at: Array,
    steps: Array,
    softmax: bool,
) -> Array:
    """Advance `memory` (hidden state, and an LSTM's cell), and give the outputs at `at`.

    `steps` are rows of `step_features`. The result is len(at) × len(steps) × outputs.
    """
    encoder, from_input, from_hidden, mixer, stepper, head = layers
    size, outputs, row = memory.shape[1], cues.shape[2], 0
    result = np.empty((len(at), len(steps), outputs), _F)
    both = np.empty(size + encoder.shape[1], _F)  # the hidden state, then the encoded features
    fresh, kept = np.empty(from_input.shape[1], _F), np.empty(from_hidden.shape[1], _F)
    mixed, asked = np.empty(mixer.shape[1], _F), np.empty(mixer.shape[1], _F)
    out = np.empty(head.shape[1], _F)
    live = np.empty(max(len(encoder), len(mixer), len(head)), np.int64)
    offsets = np.empty((len(steps), mixer.shape[1]), _F)
    for j in range(len(steps) if len(at) else 0):
        _affine(stepper, steps[j], offsets[j], live)
    encoded, hidden = both[size:], memory[0]
    for t in range(len(features)):
        _affine(encoder, features[t], encoded, live)
        for i in range(len(encoded)):
            encoded[i] = max(encoded[i], _F(0))
        _affine(from_input, encoded, fresh, live)
        _affine(from_hidden, hidden, kept, live)
        if len(memory) == 2:
            _lstm(fresh, kept, hidden, memory[1])
        else:
            _gru(fresh, kept, hidden)
        if row == len(at) or at[row] != t:
            continue
        for i in range(size):
            both[i] = hidden[i]
        _affine(mixer, both, mixed, live)
        for j in range(len(steps)):
            for i in range(len(asked)):
                asked[i] = max(mixed[i] + offsets[j, i], _F(0))
            _affine(head, asked, out, live)
            _finish(out, cues[row], softmax, result[row, j])
        row += 1
    return result


@fast_kernel
def _affine(layer: Array, x: Array, out: Array, live: Array) -> None:
    """out = x · layer + bias. Most inputs are 0, and their rows are never read."""
    count = 0
    for i in range(len(x)):
        live[count] = i
        count += x[i] != 0
    for j in range(len(out)):
        out[j] = layer[len(x), j]
    for n in range(0, count - 3, 4):
        a, b, c, d = live[n], live[n + 1], live[n + 2], live[n + 3]
        xa, xb, xc, xd = x[a], x[b], x[c], x[d]
        for j in range(len(out)):
            out[j] += xa * layer[a, j] + xb * layer[b, j] + xc * layer[c, j] + xd * layer[d, j]
    for n in range(count - count % 4, count):
        a = live[n]
        xa = x[a]
        for j in range(len(out)):
            out[j] += xa * layer[a, j]


@fast_kernel
def _exp(x: Any) -> Any:
    """e^x to five digits, in a form that vectorises: the series at x/32, squared five times."""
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
def _lstm(fresh: Array, kept: Array, hidden: Array, cell: Array) -> None:
    n = len(hidden)
    for i in range(4 * n):
        fresh[i] += kept[i]
    enter, forget, news, show = fresh[:n], fresh[n : 2 * n], fresh[2 * n : 3 * n], fresh[3 * n :]
    for i in range(n):
        cell[i] = _sigmoid(forget[i]) * cell[i] + _sigmoid(enter[i]) * _tanh(news[i])
    for i in range(n):
        hidden[i] = _sigmoid(show[i]) * _tanh(cell[i])


@fast_kernel
def _gru(fresh: Array, kept: Array, hidden: Array) -> None:
    n = len(hidden)
    for i in range(2 * n):
        fresh[i] = _sigmoid(fresh[i] + kept[i])
    reset, update, new, old = fresh[:n], fresh[n : 2 * n], fresh[2 * n :], kept[2 * n :]
    for i in range(n):
        news = _tanh(new[i] + reset[i] * old[i])
        hidden[i] = news + update[i] * (hidden[i] - news)


@fast_kernel
def _finish(out: Array, cues: Array, softmax: bool, result: Array) -> None:
    """Add the cues, each by its gate, to the head's own outputs."""
    k = len(result)
    for v in range(k):
        result[v] = out[v]
    for c in range(len(cues)):
        gate = out[k + c]
        for v in range(k):
            result[v] += gate * cues[c, v]
    if softmax:
        top, total = result[0], _F(0)
        for v in range(k):
            top = max(top, result[v])
        for v in range(k):
            result[v] = _exp(result[v] - top)
            total += result[v]
        for v in range(k):
            result[v] /= total
