"""Importing this loads what a worker needs, in the process from which a command's workers are forked."""

import gc
from importlib import import_module

gc.disable()
for _module in ("distributed", "tasks.events.observe", "tasks.forecast.checks"):
    import_module(_module)
gc.freeze()
gc.enable()
