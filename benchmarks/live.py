"""What a live decision costs alone and in batches, whether that grows, and an object's memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks._common import (
    fastest,
    folder_argument,
    in_fresh_process,
    real_traces,
    resident_mb,
    table,
)
from pagemig import Model, Placer
from pagemig.forecast import LSTM
from pagemig.forecast.network._inference import add_cues, run_network, step_features
from pagemig.forecast.network._torch import Network
from pagemig.pipeline import fit
from pagemig.policies import Forecast
from pagemig.policies._spans import spans_and_steps
from pagemig.workload._workload import Workload

_CALLS = 2000
_FLEET = 10_000


def feeder(placer: Placer, harbor: Workload) -> Callable[[int], None]:
    """Make a function that sends so many more of harbor's requests, starting over at the end."""
    trace = harbor.trace
    assert trace.coordinates is not None
    rows = zip(trace.coordinates.tolist(), trace.objects.codes.tolist(), strict=True)
    endless = enumerate(cycle(list(rows)), 1_700_000_000)

    def feed(requests: int) -> None:
        for second, (place, name) in islice(endless, requests):
            placer.observe(place, time=second, object=name)

    feed(len(trace))  # so that every object is known, and `cycle` holds all its rows
    return feed


def network_steps(lstm: Any, harbor: Workload) -> dict[str, float]:
    """Time the network and its head alone, in seconds a request, on features that are ready."""
    requests = max((s.requests for s in harbor.train), key=lambda life: len(life.places))
    state, now, describer = lstm.new_state(), np.zeros(1, np.int64), lstm._features
    features, cues = describer.describe_one(state, requests.cut(0, _CALLS), np.arange(_CALLS))
    steps = step_features(spans_and_steps(lstm.horizon, lstm.space)[1], lstm.horizon)
    singles = [(features[t : t + 1], cues[t : t + 1]) for t in range(len(features))]
    network = Network(lstm._body(describer.width), describer, lstm.hidden).eval()

    def compiled() -> None:
        for x, cue in singles:
            outputs = run_network(
                lstm._members[0], state["memory"][None], (0, 2), now, x, now, steps
            )
            add_cues(outputs, cue, True)

    def in_torch(batch: int) -> None:
        xs, cs, asked = map(torch.from_numpy, (features, cues, steps))
        memory = torch.zeros(2, batch, lstm.hidden)
        for x, cue in zip(xs.split(batch), cs.split(batch), strict=True):
            summaries, memory = network.remember(x[None], memory)
            network.answer(summaries[0], cue, asked).softmax(-1)

    def at_its_best(batch: int) -> float:
        times = []
        for enabled in (False, True):  # oneDNN slows a single step down
            with torch.inference_mode(), torch.backends.mkldnn.flags(enabled, allow_tf32=None):
                times.append(fastest(lambda: in_torch(batch))[0])
        return min(times)

    return {
        "the network and head in torch": at_its_best(1) / _CALLS,
        "the same in torch, 500 objects a batch": at_its_best(500) / _CALLS,
        "the same in pagemig's kernel": fastest(compiled)[0] / _CALLS,
    }


def in_batches(folder: Path, harbor: Workload) -> dict[str, float]:
    """Time the kernels alone, `observe_many` and `place` over harbor, in seconds a request."""
    frame, model = harbor.trace.to_frame(), Model.load(folder)
    spans, steps = spans_and_steps(model.horizon, model.space)

    def kernels() -> None:
        assert model.forecaster is not None
        for stretch in harbor.stretches(0, len(frame)):
            policy, state = (
                model.policy("hedge").start(model.space, model.D),
                model.forecaster.new_state(),
            )
            for first in range(0, len(stretch.places), 1000):
                chunk = stretch.requests.cut(first, first + 1000)
                rows = model.forecaster.advance(state, chunk, np.arange(len(chunk.places)), steps)
                policy.step(chunk.places, Forecast(rows, spans))

    def many(size: int) -> None:
        placer = Placer.load(model)
        for first in range(0, len(frame), size):
            placer.observe_many(frame[first : first + size])

    def piped(rows: int) -> float:
        lines, before = frame[:rows].to_csv(index=False).encode(), os.times()
        command = [sys.executable, "-m", "pagemig", "place", f"model_path={folder}"]
        subprocess.run(command, input=lines, capture_output=True, check=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    times = {
        "every kernel: features, network, plan and hedge": fastest(kernels)[0],
        "observe_many, one frame": fastest(lambda: many(len(frame)))[0],
        "observe_many, 1,000 rows a frame": fastest(lambda: many(1000))[0],
        "place on CSV, less its start": min(map(piped, [len(frame)] * 2)) - min(map(piped, [9, 9])),
    }
    return {name: seconds / len(frame) for name, seconds in times.items()}


def growth(feed: Callable[[int], None], young: Callable[[int], None]) -> Iterator[list[str]]:
    """Yield the time and the memory of a placer as it ages, beside a `young` one.

    The young one gets a twentieth of the requests, in turns, so that the machine's drift cancels.
    """
    for part in range(1, 6):
        each = np.zeros(2)
        for _ in range(50):
            for row, (send, requests) in enumerate(((feed, 4000), (young, 200))):
                begun = time.process_time()
                send(requests)
                each[row] += (time.process_time() - begun) / requests
        yield [f"{200_000 * part:,}", f"{each[0] / each[1]:.2f}×", f"{resident_mb():.1f} MB"]


def fleet(folder: Path) -> list[str]:
    """Measure the memory and the saved size of an object, and the time of a save."""
    Placer.load(folder).observe("site-00")  # loads the kernels
    placer, before = Placer.load(folder), resident_mb()
    for name in range(_FLEET):
        placer.observe("site-00", time=1_700_000_000, object=name)
    held = (resident_mb() - before) * 1e3 / _FLEET
    seconds, _ = fastest(lambda: placer.save(folder / "state.bin"))
    stored = (folder / "state.bin").stat().st_size / 1e3 / _FLEET
    return [f"{_FLEET:,}", f"{held:.1f} kB", f"{stored:.1f} kB", f"{seconds:.2f} s"]


def main() -> None:
    folder_argument(__doc__)
    harbor = real_traces()["harbor"]
    model = fit(harbor, LSTM(epochs=3), 20, 80)
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as name:
        model.save(folder := Path(name))
        feed = feeder(Placer.load(folder), harbor)
        one_call = fastest(lambda: feed(_CALLS))[0] / _CALLS
        times = {"observe": one_call} | in_batches(folder, harbor)
        times |= network_steps(model.forecaster, harbor)
        kernel = times["the same in pagemig's kernel"]
        rows = ([name, f"{t * 1e6:.0f} µs", f"{t / kernel:.2f}×"] for name, t in times.items())
        table("One request", ["work", "time", "over the network's kernel"], rows)
        header = ["requests so far", "time over a young placer's", "process memory"]
        table("A long stream", header, growth(feed, feeder(Placer.load(folder), harbor)))
        table(
            "A fleet",
            ["objects", "memory each", "saved each", "one save"],
            [in_fresh_process(fleet, folder)],
        )


if __name__ == "__main__":
    main()
