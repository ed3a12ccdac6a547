"""Importing this loads what a worker needs, in the process from which a command's workers are forked."""

import gc
from importlib import import_module

gc.disable()
for _module in ("distributed", "tasks.events.observe", "tasks.forecast.checks"):
    import_module(_module)
# The first call of any kernel sets Numba up, which takes longer than loading them all.
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.set_threshold(50_000)
gc.enable()
