"""MLflow runs. A store that fails or hangs costs one warning, and never the command's work."""

import itertools
import math
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pagemig.app._terminal import say, warn
from pagemig.app.tracking import _store
from pagemig.core._settings import flatten
from pagemig.core.system._mlflow import ENVIRONMENT, quiet_mlflow, reason_of, tracking_uri
from pagemig.core.system._secrets import public, public_setting

if TYPE_CHECKING:  # a wrong setting is reported before the readers are loaded
    from pagemig.workload._source import Source

_LONGEST_KEY, _LONGEST_VALUE = 240, 6000  # what MLflow stores, with room for a number
_SLOWEST_UPLOAD = 200_000  # bytes a second


class ParentRun(NamedTuple):
    """The run of a sweep, under which its jobs' runs are filed."""

    experiment_id: str
    run_id: str


@dataclass
class Tracker:
    """What the runs of one command share. A sweep hands a copy to each of its workers."""

    program: str = field(default_factory=lambda: sys.argv[0])
    parent: ParentRun | None = None
    failed: bool = False  # whether the store has failed, after which nothing is logged

    def activate(self) -> None:
        """Make this the tracker of all runs in this process."""
        global _tracker
        _tracker = self


_tracker = Tracker()


def _attempt(action: Callable[[], object], seconds: float | None) -> None:
    """Do `action` unless the store has failed. It is left behind if it takes over `seconds`."""
    if _tracker.failed:
        return
    outcome: Future[object] = Future()

    def act() -> None:
        try:
            outcome.set_result(action())
        except Exception as error:  # every kind of store and of artifact store has its own
            outcome.set_exception(error)

    if seconds is None:
        act()
    else:
        threading.Thread(target=act, daemon=True).start()
    finished = wait([outcome], seconds).done
    if error := outcome.exception() if finished else TimeoutError(f"no answer in {seconds:.0f} s"):
        _tracker.failed = True
        warn(
            f"MLflow cannot log to {public(tracking_uri())} ({reason_of(error)}), so "
            "the results go to the disk alone: mend that store, or set MLFLOW_TRACKING_URI"
        )


def _patience(paths: Iterable[Path] = ()) -> float:
    """Tell how many seconds a step of logging may take, if it uploads these files."""
    upload = sum(path.stat().st_size for path in paths) / _SLOWEST_UPLOAD
    given = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")
    return int(given if given.isdecimal() else ENVIRONMENT["MLFLOW_HTTP_REQUEST_TIMEOUT"]) + upload


def _guarded(method: Callable[..., None]) -> Callable[..., None]:
    """Give a method the time limit and the single warning of `_attempt`."""

    @wraps(method)
    def guarded(*arguments: Any) -> None:
        _attempt(lambda: method(*arguments), _patience())

    return guarded


class Run:
    """An MLflow run. Once the store has failed, its methods do nothing.

    Args:
        experiment: Where it is filed. None is `$MLFLOW_EXPERIMENT_NAME`, or else "pagemig".
        name: The run's name in MLflow's list.
        command: The value of its tag `command`.
        settings: Nested settings, which are logged as parameters without their secrets.
        started: When the work began, in seconds since 1970. None is now.
    """

    def __init__(
        self,
        experiment: str | None,
        name: str,
        command: str,
        settings: Mapping[str, Any],
        started: float | None = None,
    ) -> None:
        started = started or time.time()
        self.id = self.experiment_id = ""  # they stay empty if the run cannot be made
        self._model_id: str | None = None
        _attempt(_prepare, None)
        experiment = experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME") or "pagemig"
        self._create(experiment, name, command, started)
        self._params(settings)

    @property
    def ids(self) -> dict[str, str]:
        """The ids of the experiment and the run, or nothing if the run could not be made."""
        return {"experiment_id": self.experiment_id, "run_id": self.id} if self.id else {}

    @_guarded
    def _create(self, experiment: str, name: str, command: str, started: float) -> None:
        from mlflow import MlflowClient

        from pagemig.app.tracking._origin import origin_tags

        self._client = MlflowClient(tracking_uri())
        experiment_id = _store.experiment_id(self._client, experiment)
        tags = origin_tags(_text(_tracker.program)) | {"command": command}
        if _tracker.parent and _tracker.parent.experiment_id == experiment_id:
            tags["mlflow.parentRunId"] = _tracker.parent.run_id
        run = self._client.create_run(
            experiment_id, int(started * 1000), tags, _text(name)[:_LONGEST_KEY]
        )
        self.experiment_id, self.id = experiment_id, run.info.run_id

    @_guarded
    def _params(self, settings: Mapping[str, Any]) -> None:
        from mlflow.entities import Param

        given = {key: value for key, value in flatten(settings).items() if value is not None}
        self._settings = {
            key: _text(public_setting(name, given[name]))[:_LONGEST_VALUE]
            for name, key in _keys(given).items()
        }
        self._client.log_batch(self.id, params=[Param(*pair) for pair in self._settings.items()])

    @_guarded
    def metrics(self, *steps: tuple[int, Mapping[str, Any]]) -> None:
        """Log the finite numbers of each (step, nested figures) in one batch."""
        self._log_metrics(steps, None)

    @_guarded
    def model_metrics(self, figures: Mapping[str, Any]) -> None:
        """Log figures for the run, and for the model that it made or used, which they then rank."""
        self._log_metrics([(0, figures)], self._model_id)

    def _log_metrics(
        self, steps: Iterable[tuple[int, Mapping[str, Any]]], model: str | None
    ) -> None:
        from mlflow.entities import Metric

        points = [
            (name, float(value), step)
            for step, figures in steps
            for name, value in flatten(figures, "/").items()
            if isinstance(value, int | float) and math.isfinite(value)
        ]
        keys, now = _keys(name for name, _, _ in points), int(time.time() * 1000)
        batch = [Metric(keys[name], value, now, step, model) for name, value, step in points]
        self._client.log_batch(self.id, metrics=batch)

    @_guarded
    def tags(self, tags: Mapping[str, str]) -> None:
        """Set tags. The tag `mlflow.note.content` is the run's description."""
        for key, value in tags.items():
            self._client.set_tag(self.id, key, _text(value))

    @_guarded
    def data(self, sources: Iterable["Source"], context: str) -> None:
        """Log the sources as datasets that were used for "training" or "evaluation"."""
        from pagemig.app.tracking._origin import dataset

        if datasets := [dataset(source, context) for source in sources]:
            _store.log_datasets(self._client, self.id, datasets)

    @_guarded
    def copy_datasets(self, run_id: str) -> None:
        """Take over another run's datasets. MLflow keeps each once."""
        if (inputs := self._client.get_run(run_id).inputs) and inputs.dataset_inputs:
            _store.log_datasets(self._client, self.id, inputs.dataset_inputs)

    def files(self, paths: Iterable[Path], folder: str | None = None) -> None:
        """Upload files as artifacts, into `folder` if one is named."""
        for path in paths:
            self._file(path, folder)

    def _file(self, path: Path, folder: str | None) -> None:
        _attempt(lambda: self._client.log_artifact(self.id, str(path), folder), _patience([path]))

    def made_model(self, name: str, paths: list[Path]) -> None:
        """Log a saved model's files as this run's model. They hold no code, and none is added."""
        _attempt(lambda: self._log_model(name, paths), _patience(2 * paths))

    def _log_model(self, name: str, paths: list[Path]) -> None:
        from mlflow.entities import LoggedModelOutput

        from pagemig.app.tracking._model_card import write_card

        client, name = self._client, re.sub(r"""[/:.%"']""", "_", name)
        model = client.create_logged_model(self.experiment_id, name, self.id, params=self._settings)
        with tempfile.TemporaryDirectory() as folder:
            for path in (*paths, *write_card(model, self.id, Path(folder))):
                client.log_artifact(self.id, str(path), "model")
                client.log_model_artifact(model.model_id, str(path))
        client.finalize_logged_model(model.model_id, "READY")
        client.log_outputs(self.id, [LoggedModelOutput(model.model_id, 0)])
        self._model_id = model.model_id

    @_guarded
    def used_model(self, training_run: str) -> None:
        """Log the model that another run made as an input of this one."""
        from mlflow.entities import LoggedModelInput
        from mlflow.exceptions import MlflowException

        try:
            outputs = self._client.get_run(training_run).outputs
        except MlflowException:  # it was trained with another store
            return
        for made in outputs.model_outputs if outputs else ():
            self._client.log_inputs(self.id, models=[LoggedModelInput(made.model_id)])
            self._model_id = made.model_id

    @_guarded
    def end(self, status: str) -> None:
        """End the run as FINISHED, FAILED or KILLED."""
        self._client.set_terminated(self.id, status)

    def show_link(self) -> None:
        """Print the address of the run in MLflow's UI."""
        if not _tracker.failed:
            say(f"MLflow: {_store.ui_address()}/{route(self.experiment_id, self.id)}")


def route(experiment_id: str, run_id: str) -> str:
    """Give a link to a run, relative to the address of MLflow's UI."""
    # Without the query, MLflow's UI opens on a GenAI view that lists no runs.
    return f"#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"


@contextmanager
def tracked(run: Run) -> Iterator[Run]:
    """End `run` with the block, as failed or killed if that raises."""
    try:
        yield run
    except BaseException as error:
        run.end("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
        raise
    run.end("FINISHED")


def _prepare() -> None:
    """Import MLflow and create its database. Both are slow, so they have no time limit."""
    quiet_mlflow()
    _store.prepare()


def _keys(names: Iterable[str]) -> dict[str, str]:
    """Give each name a key that MLflow accepts, whatever a user has called a host or a policy.

    MLflow takes a key for a path. Names that would get the same key are told apart by a number.

    >>> list(_keys(["capacity.https://a/", "capacity.https:??a?", "../x"]).values())
    ['capacity.https_/_/a/_', 'capacity.https___a_', '_/x']
    """
    keys: dict[str, str] = {}
    taken: set[str] = set()
    for name in dict.fromkeys(names):
        parts = re.sub(r"[^\w./ -]", "_", name)[:_LONGEST_KEY].split("/")
        key = plain = "/".join(part if part.strip(".") else "_" for part in parts).lstrip(".")
        numbers = itertools.count(2)
        while key in taken:
            key = f"{plain}_{next(numbers)}"
        keys[name] = key
        taken.add(key)
    return keys


def _text(text: str) -> str:
    """Make text fit to store, even if it is a file name in another encoding."""
    return text.encode(errors="backslashreplace").decode()
