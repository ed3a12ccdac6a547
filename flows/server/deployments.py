"""`setback serve`: the daily schedule and the deployments that the UI can start."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from prefect import Flow, serve
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.types.entrypoint import EntrypointType

from flows.events import call, settle
from flows.planning import backfill, day_ahead
from flows.server.automations import install_automations
from flows.server.lost_runs import watching_runs
from tasks.errors import InputError
from tasks.settings import Settings, require_goal

# A long backfill must not hold up the daily run.
_RUNS_AT_ONCE = 2


def deployments(settings: Settings, config: Path) -> list[RunnerDeployment]:
    require_goal(settings, config, scheduled=True)
    try:
        daily = CronSchedule(cron=settings.schedule.cron, timezone=settings.timezone)
    except ValueError as error:
        raise InputError(
            f'{config}: schedule.cron "{settings.schedule.cron}" is not a cron expression. '
            'For 14:00 every day, write "0 14 * * *".'
        ) from error

    def deploy(flow: Flow[..., Any], **options: Any) -> RunnerDeployment:
        deployment = flow.to_deployment(
            settings.schedule.deployment,
            parameters={"config": str(config)},
            entrypoint_type=EntrypointType.MODULE_PATH,
            **options,
        )
        return cast(RunnerDeployment, deployment)

    return [deploy(day_ahead, schedules=[daily]), deploy(backfill), deploy(call), deploy(settle)]


def serve_deployments(
    served: list[RunnerDeployment], settings: Settings, on_ready: Callable[[], None]
) -> None:
    """Run what is scheduled or requested, until interrupted."""
    # Prefect imports flows with the working folder first on the path, where a tasks.py would hide ours.
    with tempfile.TemporaryDirectory(prefix="setback-") as empty, contextlib.chdir(empty), watching_runs():
        for deployment in served:
            deployment.apply()
        install_automations(settings.schedule.missed_after_hours)
        on_ready()
        # The schedule stays on, so that a slot missed during a restart is run late rather than never.
        serve(*served, pause_on_shutdown=False, print_starting_message=False, limit=_RUNS_AT_ONCE)
