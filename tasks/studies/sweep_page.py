"""A sweep as tables and charts."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tasks.publish.pages import Page
from tasks.publish.report.look import BLUE, GREEN, GREY, ORANGE, PLAN_COLOURS, RED, add_legend, new_chart
from tasks.store.studies import Sweep
from tasks.text import TextTable, figure_text


def sweep_page(sweep: Sweep) -> Page:
    pictures = {
        "Cost against budget": lambda: _budget_chart(sweep, "cost", "Expected cost"),
        "Enrolment against budget": lambda: _budget_chart(sweep, "enrolled", "Homes asked"),
        "Cost against programme size": lambda: _size_chart(sweep),
    }
    return Page(f"Budget and programme size on {sweep.date}", sweep.statement(), _tables(sweep), pictures)


def _size_budgets(sweep: Sweep) -> list[float]:
    return sorted({point.budget for point in sweep.sizes})


def _tables(sweep: Sweep) -> dict[str, TextTable]:
    by_budget = TextTable(
        ("Budget", "Tailored cost", "Homes asked", "Above half budget", "Fixed cost", "Fixed homes"),
        [
            (
                f"{point.budget:g}",
                figure_text(point.tailored.cost),
                f"{point.tailored.enrolled:,}",
                f"{point.tailored.enrolled_above_half:,}",
                figure_text(point.fixed.cost),
                f"{point.fixed.enrolled:,}",
            )
            for point in sweep.budgets
        ],
    )
    sizes = sorted({point.size for point in sweep.sizes})
    by_size = TextTable(
        ("Homes at most", *(f"Budget {budget:g}" for budget in _size_budgets(sweep))),
        [(f"{size:,}", *(figure_text(p.cost) for p in sweep.sizes if p.size == size)) for size in sizes],
    )
    return {
        "Cost and enrolment by budget": by_budget,
        "Cost of fixed schedules by programme size": by_size,
    }


def _budget_chart(sweep: Sweep, measure: str, title: str) -> Figure:
    figure, (axes,) = new_chart(height=3.3, below=0.8)
    budgets = [point.budget for point in sweep.budgets]
    for name in ("tailored", "fixed"):
        values = [getattr(getattr(point, name), measure) for point in sweep.budgets]
        axes.plot(budgets, values, ".-", color=PLAN_COLOURS[name], label=name.capitalize(), clip_on=False)
    if measure == "enrolled":
        above = [point.tailored.enrolled_above_half for point in sweep.budgets]
        axes.plot(budgets, above, ".--", color=GREEN, label="Tailored, above half budget", clip_on=False)
    elif sweep.critical_budget is not None:
        axes.axvline(sweep.critical_budget, color=GREY, linestyle=":", label="Critical budget")
    axes.set(title=title, xlabel="Budget, hours at full effort", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure)
    return figure


def _size_chart(sweep: Sweep) -> Figure:
    figure, (axes,) = new_chart(height=3.3, below=0.8)
    for budget, colour in zip(_size_budgets(sweep), (GREY, BLUE, ORANGE, RED), strict=True):
        curve = [(0, sweep.no_action_cost), *((p.size, p.cost) for p in sweep.sizes if p.budget == budget)]
        axes.plot(*zip(*curve, strict=True), ".-", color=colour, label=f"Budget {budget:g}")
    axes.set(title="Expected cost of fixed schedules", xlabel="Homes at most", ylim=(0, None))
    add_legend(figure)
    return figure
