import sys

import pytest

from scheduling import precompile


@pytest.mark.parametrize("name", precompile._FAMILIES)
def test_precompiling_calls_the_kernel_by_which_it_is_known_to_have_run(name, monkeypatch):
    """Or else every run would rehearse again."""
    solve_small_problem, kernel = precompile._FAMILIES[name]
    called = []
    for module in [module for key, module in sys.modules.items() if key.startswith("scheduling.")]:
        if getattr(module, kernel.__name__, None) is kernel:
            monkeypatch.setattr(module, kernel.__name__, lambda *given: called.append(1) or kernel(*given))
    solve_small_problem()
    assert called
    assert name not in precompile.uncompiled()
    monkeypatch.setattr(type(kernel), "stats", kernel.stats._replace(cache_path="nowhere"))
    assert name in precompile.uncompiled()
