"""Which model an evaluation uses where none is named: the one trained before, or a new one."""

import os
from pathlib import Path

from pagemig.app._terminal import say
from pagemig.app.commands._folders import model_folder, suffix, training_lock
from pagemig.app.commands._train import train
from pagemig.model._model import Model
from pagemig.model._storage import MANIFEST
from pagemig.training._config import Config
from pagemig.training._reuse import Match, asked_settings, matched, other_settings, under_limits
from pagemig.training._task import Task
from pagemig.training._train import ready_to_train


class Chooser:
    """Finds or trains the model for an evaluation. `folder` then says where that model is."""

    def __init__(self, config: Config) -> None:
        named = config.model_path
        self.folder = model_folder(config) if named is None else Path(os.path.expanduser(named))

    def obtain(self, task: Task) -> Match:
        """Reuse the saved model if it has the task's settings, and else train one beside it."""
        if match := self._trained(task, f"there is no model in {self.folder} yet"):
            return match
        model = Model.load(self.folder, forecaster=task.forecaster)
        if other := other_settings(task, model):
            why = f"the model in {self.folder} has other settings than {', '.join(other)}"
            self.folder = self.folder.with_name(self.folder.name + suffix(asked_settings(task)))
            if match := self._trained(task, f"{why}, and is kept"):
                return match
            model = Model.load(self.folder, forecaster=task.forecaster)
        match = matched(task, model, self.folder)
        return under_limits(match, task.limits(match.workload))

    def _trained(self, task: Task, why: str) -> Match | None:
        """Train a model and print `why`, unless the folder has one already."""
        if (self.folder / MANIFEST).exists():
            return None
        workload = ready_to_train(task)
        # The lock makes the workers of a sweep wait for one training, instead of each doing it.
        with training_lock(self.folder):
            if (self.folder / MANIFEST).exists():
                return None
            say(why)
            return Match(train(task, workload, self.folder), workload, [])
