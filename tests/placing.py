"""Inputs and commands for the tests of `pagemig place`."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import requests
from helpers import pagemig_command
from prometheus_client.parser import text_string_to_metric_families

NOW = 1_760_000_000


def phases(times=None):
    sites = np.array(["oslo", "lima", "pune"])[np.arange(1800) // 100 % 3]
    times = NOW - 10**6 + 60 * np.arange(1800) if times is None else times
    return pd.DataFrame({"time": times, "site": sites})


def lines(site, count, name="a", start=NOW):
    rows = ({"time": start + i, "object": name, "site": site} for i in range(count))
    return "".join(json.dumps(row) + "\n" for row in rows)


def shell(key, script):
    """The script gets the object, the site and the previous site as $1 to $3."""
    return f"{key}=" + json.dumps(["sh", "-c", script, "sh", "{object}", "{site}", "{previous}"])


def ways(moves):
    return [(move["from"], move["site"]) for move in moves]


TO_LIMA = lines("oslo", 1) + lines("lima", 999, start=NOW + 1)


REGIONS = TOKYO, FRANKFURT, VIRGINIA = ["ap-northeast-1", "eu-central-1", "us-east-1"]


def three_regions(objects="abc"):
    """Hourly counts from cloud regions, of which Frankfurt lies between the others."""
    hours = pd.date_range("2025-01-06", periods=24 * 10, freq="h", tz="UTC")
    rows = [
        (when, name, site, 2400 if when.hour // 8 == i else 200)
        for when in hours
        for name in objects
        for i, site in enumerate(REGIONS)
    ]
    return pd.DataFrame(rows, columns=["time", "object", "site", "count"])


def counts(hours, objects, by_site):
    """Lines with the same counts for each of these hours and objects."""
    start = pd.Timestamp("2025-02-03", tz="UTC").timestamp()
    rows = (
        {"time": int(start) + 3600 * hour, "object": name, "site": site, "count": count}
        for hour in hours
        for name in objects
        for site, count in by_site.items()
    )
    return "".join(json.dumps(row) + "\n" for row in rows)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until(condition, seconds=120):
    """Wait for `condition()` to be true, and give it."""
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


@contextmanager
def started(*arguments, **options):
    """Run `place` as a process with three pipes, and kill it at the end."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = pagemig_command("place", *arguments)
    with subprocess.Popen(command, text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def send(process, text):
    process.stdin.write(text)
    process.stdin.flush()


def hear(process, words):
    """Read the log up to the next line with these words, and give that line."""
    said = [""]
    while words not in said[-1]:
        said.append(process.stderr.readline())
        assert said[-1], "".join(said)
    return said[-1]


def scrape(url):
    """Give the metrics as {name: value}, or {name: {label: value}} where there is a label."""
    values = {}
    for family in text_string_to_metric_families(requests.get(f"{url}/metrics", timeout=30).text):
        for sample in family.samples:
            name = sample.name.removeprefix("pagemig_")
            if sample.labels:
                values.setdefault(name, {})[next(iter(sample.labels.values()))] = sample.value
            else:
                values[name] = sample.value
    return values
