# Deployments for a process work pool whose worker has setback installed and SETBACK_CONFIG set.
#
#   prefect work-pool create setback --type process
#   SETBACK_TIMEZONE=America/Chicago SETBACK_SCHEDULE__CRON="0 14 * * *" \
#     prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
name: setback

# The flows are imported from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: setback
    description: Plans the local day after the scheduled time, or the given date.
    entrypoint: flows.planning.day_ahead
    work_pool:
      name: setback
    schedules:
      - slug: daily
        cron: "{{ $SETBACK_SCHEDULE__CRON }}"
        timezone: "{{ $SETBACK_TIMEZONE }}"

  - name: setback
    description: Plans a range of days, skipping those that are up to date.
    entrypoint: flows.planning.backfill
    work_pool:
      name: setback

  - name: setback
    description: Records that a day's published plan was sent to thermostats, or withdrawn.
    entrypoint: flows.events.call
    work_pool:
      name: setback

  - name: setback
    description: Measures the events of some days.
    entrypoint: flows.events.settle
    work_pool:
      name: setback
