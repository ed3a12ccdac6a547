"""The public surface as plain data. `python -m tests.surface` prints it, to record a release."""

import inspect
import json
import typing
from importlib import import_module

from typer.main import get_command

from flows.cli import app
from tasks.settings import Settings
from tasks.store.prune import Pruned
from tasks.store.runs import Manifest
from tasks.store.settlements import Season
from tasks.studies.simulation import Simulation

PACKAGES = ("flows", "scheduling", "scheduling.delivery", "scheduling.thermal", "scheduling.simulator")
SHOWN_IN_THE_MANUAL = {
    "scheduling.paper": ("AUTHORS_GOAL", "AUTHORS_PENALTY"),
    "scheduling.sweep": (
        "BudgetPoint",
        "Outcome",
        "SizePoint",
        "cost_by_size",
        "critical_budget",
        "sweep_budgets",
    ),
}
# Prefect has stored these in users' deployments.
ENTRY_POINTS = {
    "flows.events": ("call", "settle"),
    "flows.planning": ("day_ahead", "backfill"),
    "flows.analysis": ("sweep", "backtest"),
}
REQUIRED = "required"


def parameters(function):
    """Each parameter's kind and default, in order."""
    try:
        found = inspect.signature(getattr(function, "fn", function)).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {p.name: f"{p.kind.name} {REQUIRED if p.default is p.empty else repr(p.default)}" for p in found}


def names():
    modules = {name: import_module(name).__all__ for name in PACKAGES} | SHOWN_IN_THE_MANUAL | ENTRY_POINTS
    found = {}
    for module, public in modules.items():
        for name in public:
            value = getattr(import_module(module), name)
            found[f"{module}.{name}"] = parameters(value)
            if inspect.isclass(value):
                members = [member for member in dir(value) if not member.startswith("_")]
                for member in members if not issubclass(value, Exception) else ():
                    found[f"{module}.{name}.{member}"] = parameters(getattr(value, member))
    return found


def commands():
    return {
        name: {
            option.opts[0]: f"{option.param_type_name} {REQUIRED if option.required else option.default}"
            for option in command.params
        }
        for name, command in get_command(app).commands.items()
    }


def keys(kind, prefix=""):
    """The dotted keys of a pydantic model or dataclass, with their defaults."""
    if not inspect.isclass(kind) or not {"model_fields", "__dataclass_fields__"} & set(dir(kind)):
        return {key: value for inner in typing.get_args(kind) for key, value in keys(inner, prefix).items()}
    found = {}
    for name, field in (getattr(kind, "model_fields", None) or kind.__dataclass_fields__).items():
        inner = keys(getattr(field, "annotation", None) or field.type, f"{prefix}{name}.")
        optional = hasattr(field, "is_required") and not field.is_required()
        found |= inner or {prefix + name: repr(field.default) if optional else REQUIRED}
    return found


def results():
    flows = import_module("flows")
    return {
        name: list(keys(typing.get_type_hints(getattr(flows, name).fn)["return"]))
        for public in ENTRY_POINTS.values()
        for name in public
    }


def documents():
    """The keys of the JSON that other commands print, and of a run's manifest."""
    return {kind.__name__: list(keys(kind)) for kind in (Manifest, Season, Pruned, Simulation)}


def surface():
    return {
        "names": names(),
        "commands": commands(),
        "settings": keys(Settings),
        "results": results() | documents(),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
