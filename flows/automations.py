"""`python -m flows.automations [HOURS]` puts setback's alerts on a Prefect server."""

import sys

from flows.server.automations import install_automations
from tasks.settings.schema import Schedule

if __name__ == "__main__":
    install_automations(float(sys.argv[1]) if sys.argv[1:] else Schedule().missed_after_hours)
