"""pagemig plan"""

import sys

from pagemig.app._schema import Job
from pagemig.app.commands._logging import log_to_stderr
from pagemig.live._ahead import moves_ahead
from pagemig.live._clock import written
from pagemig.live.service._opening import fleet_to_plan_for
from pagemig.report._tables import as_text
from pagemig.training import _parts


def run(job: Job) -> None:
    """Print the moves ahead as CSV, and their summary on standard error."""
    config = job.config
    with log_to_stderr():
        table = moves_ahead(
            fleet_to_plan_for(config, _parts.forecaster(config.forecaster)), config.ahead
        )
    times = {time: written(time.value) for time in table["time"].dropna().unique()}
    names = {key: as_text(table[key]) for key in ("object", "from", "site")}
    shown = table.assign(time=table["time"].map(times), **names)
    shown["expected_saving"] = [float(f"{saving:.6g}") for saving in table["expected_saving"]]
    shown.to_csv(sys.stdout, index=False, lineterminator="\n")
    sys.stdout.flush()
    print("\n".join(table.attrs["summary"]), file=sys.stderr)
