"""Making a stored forecaster again, without running any code that the file names."""

import inspect
from typing import Any

from pagemig import forecast, policies
from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._spaces import Space
from pagemig.forecast._base import Forecaster
from pagemig.forecast.network._module import BUILT_IN_NETS
from pagemig.policies._hedge import Guarded

_BUILT_IN = ("LSTM", "GRU", "Persistence", "Markov", "Seasonal", "Boosting")
_HOW = "choose it with model= (evaluate), or pass it as forecaster= (place, Placer, Model.load)"


def class_name(thing: object) -> str:
    """Name a built-in class by its bare name, and any other with its module."""
    kind = type(thing)
    built_in = kind is Guarded or any(
        getattr(package, kind.__name__, None) is kind for package in (forecast, policies)
    )
    return kind.__name__ if built_in else f"{kind.__module__}.{kind.__qualname__}"


def stored_classes(kind: str | None, arguments: dict[str, Any] | None) -> tuple[str | None, Any]:
    """Name a stored forecaster's class, and that of its torch module if it has one."""
    net = (arguments or {}).get("net")
    return kind, net.get("_target_") if isinstance(net, dict) else None


def needed_code(kind: str, arguments: dict[str, Any] | None) -> str | None:
    """Name the user's class without which a stored forecaster cannot run, if there is one."""
    _, net = stored_classes(kind, arguments)
    if kind == "TorchForecaster":
        return None if net in BUILT_IN_NETS else str(net)
    return None if kind in _BUILT_IN else kind


def rebuilt(
    manifest: dict[str, Any],
    space: Space,
    learned: dict[str, Array],
    given: Forecaster | None,
    source: object,
) -> Forecaster:
    """Give the manifest's forecaster, ready to forecast. `given` supplies a user's class."""
    kind, arguments = manifest["forecaster"], manifest.get("arguments")
    if (needed := needed_code(kind, arguments)) is None:
        built_in = getattr(forecast, kind)
        if arguments is None:  # before format 4, they are only among the settings of training
            settings = manifest["about"].get("settings", {}).get("model") or {}
            takes = inspect.signature(built_in).parameters
            arguments = {name: value for name, value in settings.items() if name in takes}
        forecaster = built_in(**arguments)
    elif given is None or class_name(given) != kind:
        raise InputError(
            f"{source} needs the forecaster {needed!r}, and loading never imports code: {_HOW}"
        )
    else:
        try:
            forecaster = given if arguments is None else given._as_stored(arguments)
        except ValueError as difference:
            raise InputError(
                f"{source} was trained with {difference}: give its forecaster that argument"
            ) from None
    bound = forecaster.bind(space, manifest["D"], manifest["horizon"])
    bound.learned = learned
    try:
        bound.prepare()
    except InputError:
        raise
    except Exception as error:  # the checksum was right, so the arrays are not at fault
        raise InputError(
            f"{needed or kind} cannot use what {source} has learned ({type(error).__name__}): give "
            "it the code and the arguments that it was trained with"
        ) from error
    return bound
