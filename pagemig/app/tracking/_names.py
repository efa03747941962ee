"""How a run says which model it is about."""

import re

from pagemig.model._provenance import Provenance


def run_name(provenance: Provenance, command: str, place: str, *more: str) -> str:
    """Begin with the model and with what is unusual about it, since lists show only the start."""
    unusual = (setting.removeprefix("model.") for setting in provenance.unusual())
    short = (re.sub(r"^net\._target_=(.*\.)?", "", setting) for setting in unusual)
    label = " ".join([str(provenance.setting("model.name")), *short, *more])
    return f"{label[:120]}: {command} {place}"


def unusual_tag(provenance: Provenance) -> dict[str, str]:
    """Give the tag that says how a model differs from the defaults, if it does."""
    unusual = " ".join(provenance.unusual())
    return {"trained_with": unusual[:4000]} if unusual else {}
