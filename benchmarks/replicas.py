"""What three copies gain and how long they take, on the busiest objects of a fleet."""

import argparse
import time
from pathlib import Path

import pagemig

_COPIES = {"replicas": 3, "write_share": 0.1, "handover": 1}
_POLICIES = "fixed", "decay", "timetable", "hedge"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="with cran_fleet; without it, data=regions")
    parser.add_argument("--objects", type=int, default=200)
    parser.add_argument("--model", default="none")
    asked = parser.parse_known_args()[0]
    log, data = None, {"name": "regions", "objects": asked.objects}
    if asked.folder is not None:
        log = pagemig.read_trace(asked.folder / "cran_fleet.csv.gz").to_frame()
        busiest = log.groupby("object")["count"].sum().nlargest(asked.objects).index
        log = log[log["object"].isin(busiest)]
        data = {"sites": asked.folder / "countries.csv", "hosts": asked.folder / "regions.csv"}
    for settings in ({}, _COPIES):  # so that compiling is not timed
        pagemig.evaluate(data="regions", model="none", **settings)

    print(f"| copies | one layout for all | {' | '.join(_POLICIES)} | time | over one copy |")
    print("| --: " * (len(_POLICIES) + 4) + "|")
    seconds = []
    for settings in ({}, _COPIES):
        begun = time.perf_counter()
        result = pagemig.evaluate(log, data=data, D=10, model=asked.model, **settings)
        seconds.append(time.perf_counter() - begun)
        paid, steps = result.summary["rolling"]["policies"], result.summary["replicas"]
        shared = f"{steps['costs']['one_layout'] / paid['opt']['cost']:.3f}" if steps else ""
        ratios = " | ".join(f"{paid[name]['ratio']:.3f}" for name in _POLICIES)
        print(
            f"| {settings.get('replicas', 1)} | {shared} | {ratios} | {seconds[-1]:.0f} s | "
            f"{seconds[-1] / seconds[0]:.1f}× |"
        )
    print(*result.summary["answer"]["sentences"], sep="\n")


if __name__ == "__main__":
    main()
