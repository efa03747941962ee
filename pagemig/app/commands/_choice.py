"""Which folder a job's model is in: one that was trained before, or one that is free for it."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pagemig.app.commands._folders import model_folder, suffix
from pagemig.core._settings import flatten
from pagemig.core.system._archive import unless_damaged
from pagemig.model._provenance import Provenance, unusual_settings, usual_settings
from pagemig.model._rebuilding import stored_classes
from pagemig.model._storage import MANIFEST, check_seal, read_folder, read_manifest
from pagemig.training._reuse import asked_settings, classes_of
from pagemig.training._task import Task

_FILES = "path", "sites", "serve"  # the settings of `data` that a folder's name has only in part


class Folders:
    """The folders in which a task's model may be, and what they hold.

    A single `train` writes the plain folder, whatever its settings, so that `evaluate` finds that
    model. Any other training takes the plain folder only for the default settings.

    Attributes:
        plain: The folder that is named for the data, the model's name and D.
    """

    def __init__(self, task: Task, in_sweep: bool) -> None:
        self._task, self._in_sweep, settings = task, in_sweep, task.config.model
        self.plain, self._asked = model_folder(task.config), asked_settings(task)
        # The defaults of a user's own file are not known, so all that was asked counts as changed.
        self._changed = unusual_settings(settings) if usual_settings(settings) else self._asked
        self._asked |= self._changed

    def _candidates(self, changed: dict[str, Any]) -> Iterator[Path]:
        """Give the plain folder, one named for the settings, and one that no other task has."""
        data = self._task.config.data
        whole = flatten(self._task.config.model) | changed | _files(vars(data))
        endings = "", suffix(changed or self._asked), suffix(changed) + suffix({"all": whole})
        for ending in dict.fromkeys(endings):
            yield self.plain.with_name(self.plain.name + ending)

    def for_a_sweep_to_train(self) -> Iterator[Path]:
        """Give the folders that a job of a sweep may write, unless they are another log's."""
        changed = self._changed.copy()
        if self._task.config.s_hat != "auto":
            changed["s_hat"] = self._task.config.s_hat
        return (
            folder for folder in self._candidates(changed) if folder != self.plain or not changed
        )

    def for_an_evaluation(self) -> Iterator[tuple[Path, bool]]:
        """Give the folders to look in, each with whether a model may be trained into it."""
        for folder in self._candidates(self._changed):
            yield folder, folder != self.plain or not self._changed

    def holds_another_log(self, folder: Path) -> bool:
        """Tell whether, in a sweep, the folder's model is for other files of the same names."""
        if not self._in_sweep or not (folder / MANIFEST).exists():
            return False
        trained = Provenance.from_dict(read_manifest(folder)["about"]).setting("data") or {}
        return _files(trained) != _files(vars(self._task.config.data))

    def differences(self, folder: Path) -> list[str]:
        """List the task's settings that the model in `folder` was not trained with.

        Only those that were asked for count, so that `evaluate` follows `train`. But jobs of a
        sweep over a forecaster's settings must agree in all the others.
        """
        manifest, task = read_manifest(folder), self._task
        wanted = flatten(task.config.model) if self._in_sweep and self._asked else self._asked
        trained = Provenance.from_dict(manifest["about"]).forecaster_settings()
        found = [
            f"model.{key}={value}"
            for key, value in wanted.items()
            if not key.endswith("_target_") and trained.get(key) != value
        ]
        stored = stored_classes(manifest["forecaster"], manifest.get("arguments"))
        if stored != (classes := classes_of(task.forecaster)):
            with unless_damaged(folder, "run train again"):
                check_seal(*read_folder(folder), folder)
            found.append(f"the class {classes[1] or classes[0]}")
        return found + ["this log"] * self.holds_another_log(folder)


def _files(data: dict[str, Any]) -> dict[str, str | None]:
    return {key: data.get(key) and os.path.abspath(os.path.expanduser(data[key])) for key in _FILES}
