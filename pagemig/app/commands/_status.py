"""pagemig status"""

import json
import os
import time
from collections import Counter
from pathlib import Path

from pagemig.app._schema import Job
from pagemig.app._terminal import as_table, say, show_facts
from pagemig.core._durations import SECOND
from pagemig.core._trace import NO_TIME
from pagemig.live._clock import written
from pagemig.live._status import read_status


def run(job: Job) -> None:
    """Print where each object is. It takes no lock, since the file is only ever replaced whole."""
    path = Path(os.path.expanduser(job.config.state))
    status = read_status(path)
    rows = [
        {
            "object": entry.name,
            "site": entry.host,
            "assumed": entry.assumed,
            "last_move": _time(entry.moved_at),
            "last_request": _time(entry.active_at),
        }
        for entry in sorted(status.objects)
    ]
    if job.config.json:
        for row in rows:
            print(json.dumps(row))
        return
    saved = int(path.stat().st_mtime)
    facts = {
        "saved": f"{written(saved * SECOND)}, {max(0, time.time() - saved):,.0f} s ago",
        "policy": status.policy,
    }
    if status.shadow:
        facts["shadow run"] = "no move was made; these are the places that the objects would have"
    elif status.dry_run:
        facts["dry run"] = "no move was made; these are the places that the objects would have"
    show_facts(facts)
    held = Counter(host for entry in status.objects for host in entry.hosts)
    hosts = [
        [host, f"{held[host]:,}", "drained" * (host in status.drained)] for host in status.hosts
    ]
    say(f"\n{as_table(['host', 'objects', ''], hosts)}")
    objects = [
        [
            r["object"],
            r["site"],
            r["last_move"],
            r["last_request"],
            "assumed" if r["assumed"] else "confirmed",
        ]
        for r in rows
    ]
    say(f"\n{as_table(['object', 'host', 'last move', 'last request', 'position'], objects)}")


def _time(nanoseconds: int) -> str | None:
    return None if nanoseconds == NO_TIME else written(nanoseconds)
