"""`python -m scheduling.rehearsal` is another name for `python -m scheduling.precompile`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("scheduling.precompile", run_name="__main__")
