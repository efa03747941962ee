"""Replays on a real Dask cluster, also one that loses its workers or its scheduler."""

import os
import subprocess
import sys
import threading

import cloudpickle
import dask
import pytest
from distributed import LocalCluster
from helpers import commuters

import pagemig
from pagemig import InputError, policies
from pagemig.policies._base import stream_of

LOG = commuters(2400, objects=[f"o{i}" for i in range(8)])
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "silence_logs": 50,
    "threads_per_worker": 1,
}


@pytest.fixture(scope="module")
def model():
    return pagemig.train(LOG, D=4, model={"name": "gru", "hidden": 8, "epochs": 1, "updates": 5})


class Fatal(policies.Stay):
    """Ends the worker that meets the object of `stream`, the first time only."""

    def __init__(self, marker, stream):
        self.marker, self.victim = marker, stream

    def reset(self):
        if self.stream == self.victim and not self.marker.exists():
            self.marker.touch()
            os._exit(1)


def test_dask_gives_the_local_results_though_a_worker_dies_halfway(tmp_path, model):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    settings = {"model": model, "policies": {"fatal": Fatal(tmp_path / "died", stream_of("o4"))}}
    with LocalCluster(n_workers=1, **LOCAL) as cluster:  # its nanny starts another
        spread = pagemig.evaluate(LOG, scheduler=cluster.scheduler_address, **settings)
    assert (tmp_path / "died").exists()
    local = pagemig.evaluate(LOG, **settings)
    assert spread.summary == local.summary
    assert spread.decisions.equals(local.decisions)


def test_a_cluster_without_workers_is_given_up(model):
    with (
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(InputError, match="no worker for 1 s: start one with `dask worker tcp"),
    ):
        pagemig.evaluate(LOG, model=model, scheduler=cluster.scheduler_address)


def test_a_lost_scheduler_gets_one_line(model, caplog):
    def logged(words):
        return next(line for line in scheduler.stderr if words in line)

    options = "--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    command = [sys.executable, "-m", "dask", "scheduler", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            address = logged("Scheduler at:").split()[-1]
            kill = threading.Timer(1, scheduler.kill)
            threading.Thread(target=lambda: logged("Receive client") and kill.start()).start()
            with pytest.raises(InputError, match=r"scheduler at .* was lost"):
                pagemig.evaluate(LOG, model=model, scheduler=address)
        finally:
            scheduler.kill()
    assert not [record for record in caplog.records if record.exc_info]
