"""pagemig place"""

from pagemig.app._schema import Job
from pagemig.app.commands._logging import log_to_stderr
from pagemig.live.service._opening import serve
from pagemig.live.service._signals import Signals
from pagemig.training import _parts


def run(job: Job) -> None:
    """Run the service until its input ends or a signal stops it."""
    forecaster = _parts.forecaster(job.config.forecaster)
    signals = Signals()
    with log_to_stderr(), signals.listening():
        serve(job.config, forecaster, signals)
