"""A Hydra sweep: one parent run, and at its end a table and a figure across its jobs."""

import json
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import OmegaConf

from pagemig.app._terminal import nearby, say, show_facts
from pagemig.app.tracking._run import ParentRun, Run, Tracker, tracked
from pagemig.core.system._files import write_text
from pagemig.core.system._secrets import public_setting


@dataclass
class Sweep:
    """What a command's jobs need from it. It travels with them to any launcher's workers."""

    tracker: Tracker = field(default_factory=Tracker)
    rows: Path | None = None  # where each job leaves its row; None unless this is a sweep

    def report(self, hydra: Any, row: Mapping[str, Any]) -> None:
        """Leave a job's row in a file, since Hydra hands back no result once a job has failed."""
        if self.rows is not None:
            job = {"job": int(hydra.job.num), "settings": _settings(hydra)}
            write_text(self.rows / f"{hydra.job.num}.json", json.dumps(job | dict(row)))


_open: ContextVar[tuple[Sweep, ExitStack]] = ContextVar("sweep")


class Start(Callback):
    """Opens a sweep's parent run. `conf/` has Hydra call it before the first job."""

    def on_multirun_start(self, config: Any, **_: Any) -> None:
        sweep, at_the_end = _open.get()
        sweep.rows = Path(config.hydra.sweep.dir).absolute() / f".rows-{secrets.token_hex(6)}"
        settings = _settings(config.hydra)
        swept = [f"{key}={value}" for key, value in settings.items() if "," in value]
        name = " ".join(["sweep", config.hydra.job.name, *swept])[:200]
        experiment = OmegaConf.select(
            config, "mlflow_experiment", throw_on_resolution_failure=False
        )
        parent = at_the_end.enter_context(tracked(Run(experiment, name, "sweep", settings)))
        at_the_end.callback(_sum_up, sweep.rows, parent)
        sweep.tracker.parent = ParentRun(parent.experiment_id, parent.id)


@contextmanager
def sweeping() -> Iterator[Sweep]:
    """Surround Hydra. If it starts a sweep, sum that up at the end, however its jobs ended."""
    sweep = Sweep()
    sweep.tracker.activate()
    with ExitStack() as at_the_end:
        _open.set((sweep, at_the_end))
        yield sweep


def _settings(hydra: Any) -> dict[str, str]:
    """Give the overrides as they were typed, without Hydra's quotes or a password."""
    typed: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    return {
        key.lstrip("+"): public_setting(key, value.replace('","', ",").strip("\"'"))
        for key, _, value in (override.partition("=") for override in typed)
    }


def _sum_up(rows_folder: Path, parent: Run) -> None:
    """Print, save and log the table of the rows that the jobs have left."""
    from pagemig.app.tracking._comparison import SweepTable

    rows = [json.loads(path.read_text("utf-8")) for path in rows_folder.glob("[0-9]*.json")]
    shutil.rmtree(rows_folder, ignore_errors=True)
    if not rows:
        return
    comparison, folder = SweepTable(rows), rows_folder.parent
    files = comparison.save(folder)
    parent.files(files)
    parent.metrics((0, comparison.metrics()))
    parent.tags({"mlflow.note.content": comparison.markdown()})
    for row in rows:
        if "run_id" in row:
            parent.copy_datasets(row["run_id"])
    say(f"\n{comparison}\n")
    show_facts({"sweep": nearby(folder)})
    parent.show_link()
