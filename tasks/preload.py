"""Imports what a worker needs. It is itself imported by the process from which a command's workers fork."""

import gc
from importlib import import_module

gc.disable()
for _module in ("distributed", "tasks.events.observe", "tasks.forecast.checks"):
    import_module(_module)
# Initialise Numba here. The first kernel call would otherwise do so, which takes longer than loading all the
# kernels.
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.set_threshold(50_000)
gc.enable()
