"""Kill `place`, its command and Prometheus in mid-run, and hold the placer's state against etcd."""

import argparse
import asyncio
import json
import os
import signal
from pathlib import Path

from run import place
from system import DAY, PERIOD, REGIONS, System, run_with_system

from pagemig import Placer

# Leaves its process id in a file, and lingers after the handover, so that it can be hit in the act.
WRAPPER = (
    'f=$1; shift; echo $$ > "$f.started"; sleep 0.3; "$@"; echo $$ > "$f.done"; exec sleep 0.7'
)


async def drill(system: System, out: Path) -> None:
    state, mark = system.folder / "state.bin", system.folder / "command"
    on_move = json.dumps(["sh", "-c", WRAPPER, "sh", str(mark), *system.commands()[0]])
    settings = f"state={state}", "locate_every=5", "data.prometheus.start=none", "policy=decay"

    def believed_leader() -> str:
        [layout] = Placer.restore(state).positions.values()
        return layout.partition(";")[0]

    async def next_command(stage: str) -> int:
        (file := mark.with_suffix(f".{stage}")).unlink(missing_ok=True)
        async with asyncio.timeout(3 * DAY):
            while not (file.exists() and file.read_text().strip()):
                await asyncio.sleep(0.02)
        return int(file.read_text())

    async def compare(after: str) -> None:
        """A move may be under way, so look for a few seconds."""
        for _ in range(20):
            believed = await asyncio.to_thread(believed_leader)
            if believed == (real := await system.leader()):
                break
            await asyncio.sleep(0.5)
        print(f"== after {after}: the state says {believed}, and etcd {real}", flush=True)
        if believed != real:
            raise RuntimeError("they differ")

    placer = await place(system, out, *settings, on_move=on_move)
    for stage, when in (("started", "before"), ("done", "after")):
        os.killpg(await next_command(stage), signal.SIGKILL)
        await asyncio.sleep(1.5)
        await compare(f"killing the command {when} the handover")

    await next_command("done")
    placer.kill()
    believed = believed_leader()
    print(f"== place was killed in a move: its state says {believed}, etcd {await system.leader()}")
    await placer.wait()
    placer = await place(system, out, *settings, on_move=on_move)
    await compare("starting place again")

    system.prometheus.kill()
    await asyncio.sleep(2 * PERIOD)
    leaders = set()
    for _ in range(DAY // 2):
        leaders.add(await system.leader())
        await asyncio.sleep(1)
    await compare(f"half a day without Prometheus, with the leaders {sorted(leaders)}")
    await system.lead_from(next(region for region in REGIONS if region not in leaders))
    await compare("a handover behind the placer's back")
    await system.start_prometheus()
    await next_command("done")
    await asyncio.sleep(1.5)
    await compare("the first move with Prometheus back")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder that run.py wrote")
    out = parser.parse_args().out.resolve()
    if not any(out.glob("models/*/manifest.json")):
        parser.error(f"{out} holds no model: run run.py first")
    run_with_system(lambda system: drill(system, out))
