"""pagemig status"""

import json
import os
import time
from collections import Counter
from pathlib import Path

from pagemig.app._schema import Job
from pagemig.app._terminal import say, show_facts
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
    if status.dry_run:
        facts["dry run"] = "no move was made; these are the places that the objects would have"
    show_facts(facts)
    held = Counter(entry.host for entry in status.objects)
    hosts = [
        [host, f"{held[host]:,}", "drained" * (host in status.drained)] for host in status.hosts
    ]
    say(f"\n{_table(['host', 'objects', ''], hosts)}")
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
    say(f"\n{_table(['object', 'host', 'last move', 'last request', 'position'], objects)}")


def _time(nanoseconds: int) -> str | None:
    return None if nanoseconds == NO_TIME else written(nanoseconds)


def _table(header: list[str], rows: list[list]) -> str:
    """Lay out columns. A name with a control character is quoted, so that it stays one cell."""
    texts = [["-" if cell is None else cell for cell in row] for row in [header, *rows]]
    texts = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in texts]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)
