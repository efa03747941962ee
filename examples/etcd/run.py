"""Does the saving that the backtest predicts arrive on a real etcd? README.md has the method."""

import argparse
import asyncio
import json
import sys
import time
from asyncio.subprocess import PIPE, Process
from pathlib import Path

import pandas as pd
from figure import draw
from system import DAY, PERIOD, QUERY, REGIONS, ROUND_TRIPS, System, run_with_system

SETTLING, STEADY = 1.5, 4.0  # seconds from the start of a handover to calm, and of calm
TOUR = (0, 1, 2, 0, 2, 1, 0)  # every handover once
PAGEMIG = sys.executable, "-m", "pagemig"


def requests(system: System, start: float, end: float) -> pd.DataFrame:
    frame = pd.DataFrame(system.requests)
    return frame[frame["time"].between(start, end)]


async def calibrate(system: System) -> tuple[float, float]:
    """What a member takes to answer by itself, and what a handover adds to all writes, in ms."""
    await system.lead_from(REGIONS[TOUR[0]])
    await asyncio.sleep(SETTLING)
    starts, probing = {}, asyncio.create_task(system.probe())
    for region in (REGIONS[i] for i in TOUR[1:]):
        starts[time.time()] = region
        await asyncio.gather(system.lead_from(region), asyncio.sleep(SETTLING + STEADY))
    probing.cancel()
    await asyncio.sleep(1)

    def after(first: float, last: float) -> pd.DataFrame:
        parts = (requests(system, t + first, t + last).assign(host=r) for t, r in starts.items())
        return pd.concat(parts)

    calm = after(SETTLING, SETTLING + STEADY - 0.5)
    writing = calm.query("op == 'write'").pivot_table("ms", "region", "host", "mean")
    # Writes that are under way when a handover begins are caught by it too.
    caught = after(-0.5, SETTLING).query("not probe and op == 'write'")
    usual = sum(writing.at[write.region, write.host] for write in caught.itertuples())
    local = calm.query("op == 'read'")["ms"].mean()
    return round(local, 1), max(1, round((caught["ms"].sum() - usual) / len(starts)))


async def backtest(
    system: System, out: Path, handover: float, span: tuple[int, int], settings: list[str]
) -> dict[str, float]:
    """Train on the history, and give each policy's ms a request on the last two fifths of it."""
    process = await system.spawn(
        *(*PAGEMIG, "evaluate", f"data.prometheus.url={system.metrics}"),
        *(f"data.prometheus.query={QUERY}", f"data.prometheus.start={span[0]}"),
        *(f"data.prometheus.end={span[1]}", "data.train_share=0.5", "data.serve=serve_ms.csv"),
        *("data.sites=rtt_ms.csv", "replicas=3", "D=1", "handover=0", f"move_overhead={handover}"),
        *(f"period={PERIOD}s", f"season=[{DAY}s]", f"horizon={DAY // PERIOD}"),
        *("hydra.run.dir=backtest", *(settings or ["model.epochs=8"])),
        cwd=out,
    )
    if await process.wait():
        raise RuntimeError("the backtest failed")
    results = json.loads((out / "backtest/results.json").read_text())["rolling"]["policies"]
    count = pd.read_csv(out / "backtest/decisions.csv")["requests"].sum()
    results["best_static"]["cost"] = results["best_static"]["serve_cost"]  # it starts there
    return {policy: paid["cost"] / count for policy, paid in results.items()}


async def place(system: System, out: Path, *settings: str, on_move: str = "") -> Process:
    """Start `pagemig place`. It learns from Prometheus's history, then decides once a period."""
    model = next(out.glob("models/*/manifest.json")).parent
    transfer, locate = map(json.dumps, system.commands())
    process = await system.spawn(
        *(*PAGEMIG, "place", f"model_path={model}", f"data.prometheus.url={system.metrics}"),
        *(f"on_move={on_move or transfer}", f"locate={locate}", *settings),
        stderr=PIPE,
    )
    ready = asyncio.get_running_loop().create_future()

    async def listen() -> None:
        assert process.stderr is not None
        async for line in process.stderr:
            print(line.decode(), end="", flush=True)
            if b"info: starting" in line and not ready.done():
                ready.set_result(True)
        if not ready.done():
            ready.set_exception(RuntimeError("place did not start"))

    system.background(listen())
    await ready
    return process


async def measure(system: System, days: int) -> pd.DataFrame:
    """The requests of so many whole days from now on, with who led at each."""
    start, leaders = time.time(), []
    while time.time() < start + days * DAY + 2:  # the last requests must come back
        leaders.append({"time": time.time(), "leader": await system.leader()})
        await asyncio.sleep(0.5)
    made = requests(system, start, start + days * DAY).sort_values("time")
    return pd.merge_asof(made, pd.DataFrame(leaders), on="time", direction="nearest")


async def prove(system: System, out: Path, days: int, settings: list[str]) -> None:
    await asyncio.sleep(6)  # Prometheus begins to scrape after five seconds
    begun = int(time.time()) // PERIOD * PERIOD + PERIOD
    local, handover = await calibrate(system)
    round_trips = (1000 * pd.DataFrame(ROUND_TRIPS, REGIONS, REGIONS)).round()
    round_trips.to_csv(out / "rtt_ms.csv")
    (round_trips + local).to_csv(out / "serve_ms.csv")
    print(f"A member answers in {local} ms. A handover adds {handover:,} ms in all.", flush=True)

    await system.lead_from(best := round_trips.mean().idxmin())  # all regions send equally much
    await asyncio.sleep(SETTLING)
    print(f"Measuring the best fixed leader, {best}, while the history grows.", flush=True)
    runs = {"best_static": await measure(system, 4)}
    await asyncio.sleep((end := begun + 5 * DAY) - time.time())
    predicted = await backtest(system, out, handover, (begun, end), settings)

    for policy in ("decay", "hedge"):
        print(f"Measuring {policy}.", flush=True)
        placer = await place(system, out, f"policy={policy}")
        await asyncio.sleep(2 * PERIOD)  # its first move undoes what came before it
        runs[policy] = await measure(system, days)
        placer.terminate()
        await placer.wait()

    table = pd.DataFrame(
        {
            "predicted ms": predicted[policy],
            "measured ms": sent["ms"].mean(),
            "error %": 100 * (sent["ms"].mean() / predicted[policy] - 1),
            "99th percentile ms": sent["ms"].quantile(0.99),
            "handovers": sent["leader"].ne(sent["leader"].shift()).sum() - 1,
            "read ms": sent.query("op == 'read'")["ms"].mean(),
            "write ms": sent.query("op == 'write'")["ms"].mean(),
            "requests": len(sent),
        }
        for policy, sent in runs.items()
    ).set_axis(list(runs))
    table.to_csv(out / "result.csv")
    pd.concat(runs, names=["policy"]).droplevel(1).to_csv(out / "requests.csv")
    draw(table, runs, out / "result.png")
    print(f"\n{table.round(1).to_string()}\n\nThe figure is {out / 'result.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=2, help=f"of {DAY} s, for each moving policy")
    parser.add_argument("--out", type=Path, default=Path(time.strftime("outputs/etcd-%F-%H%M%S")))
    parser.add_argument("settings", nargs="*", help="for the backtest, in place of model.epochs=8")
    asked = parser.parse_args()
    if asked.days < 1 or asked.out.exists():
        parser.error("--days must be 1 or more, and --out a new folder")
    asked.out.mkdir(parents=True)
    run_with_system(lambda system: prove(system, asked.out.resolve(), asked.days, asked.settings))
