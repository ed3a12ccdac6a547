import logging
import sys

import cvxpy as cp
import numpy as np
import pytest

from scheduling import SolverFailedError, SolverUnavailableError, choose_solver, solve_tailored
from tests.scheduling.fleets import plain


@pytest.fixture
def unlicensed(monkeypatch):
    mosek = pytest.importorskip("mosek")

    def refuse(*_):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "no licence file")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", refuse)


def test_auto_takes_mosek_where_a_licence_checks_out(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("mosek").Env, "checkoutlicense", lambda *_: None)
    assert choose_solver("auto", 1493) == "mosek"
    assert choose_solver("auto", 2001) == "dual"


@pytest.mark.parametrize("lacking", ["pts", "pton"])
def test_a_licence_needs_the_base_system_and_the_nonlinear_extension(monkeypatch, lacking):
    mosek = pytest.importorskip("mosek")

    def check_out(_, feature):
        if feature == getattr(mosek.feature, lacking):
            raise mosek.Error(mosek.rescode.err_license_feature, "not in the licence")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", check_out)
    assert choose_solver("auto", 10) == "clarabel"
    with pytest.raises(SolverUnavailableError, match=rf"{lacking.upper()} \("):
        choose_solver("mosek", 10)


def test_auto_takes_clarabel_without_a_licence_and_says_so(unlicensed, caplog):
    with caplog.at_level(logging.INFO, "scheduling"):
        assert solve_tailored(plain(np.random.default_rng(0))).solver == "clarabel"
    assert "Using Clarabel" in caplog.text
    assert choose_solver("auto", 1493) == "clarabel"


@pytest.mark.parametrize("fault", ["licence", "crash", "poor answer"])
def test_auto_falls_back_to_clarabel_whenever_mosek_fails(monkeypatch, caplog, fault):
    mosek = pytest.importorskip("mosek")
    solve = cp.Problem.solve

    def failing(programme, solver, **options):
        if solver != "MOSEK":
            return solve(programme, solver=solver, **options)
        if fault == "poor answer":
            return solve(programme, solver="CLARABEL", max_iter=1)
        raise mosek.Error(mosek.rescode.err_license_expired, "") if fault == "licence" else MemoryError

    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(cp.Problem, "solve", failing)
    problem = plain(np.random.default_rng(0))
    plan = solve_tailored(problem)
    assert (plan.solver, plan.cost) == ("clarabel", solve_tailored(problem, "clarabel").cost)
    assert "Clarabel solved the tailored plan, because mosek" in caplog.text
    with pytest.raises(SolverFailedError, match="mosek"):
        solve_tailored(problem, "mosek")


def test_auto_takes_the_dual_for_a_large_fleet():
    assert solve_tailored(plain(np.random.default_rng(0), homes=2001)).solver == "dual"


def test_asking_for_mosek_without_a_licence(unlicensed):
    with pytest.raises(SolverUnavailableError, match="MOSEKLM_LICENSE_FILE"):
        solve_tailored(plain(np.random.default_rng(0)), "mosek")


def test_asking_for_mosek_without_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(SolverUnavailableError, match="not installed"):
        choose_solver("mosek", 10)
    assert choose_solver("auto", 10) == "clarabel"


def test_an_unknown_solver():
    with pytest.raises(ValueError, match="auto, mosek, clarabel, dual"):
        choose_solver("gurobi", 10)


def test_licensed_mosek_agrees_with_the_dual():
    if choose_solver("auto", 1) != "mosek":
        pytest.skip("there is no MOSEK licence")
    problem = plain(np.random.default_rng(0))
    assert solve_tailored(problem, "mosek").cost == pytest.approx(
        solve_tailored(problem, "dual").cost, rel=1e-6
    )
