"""`python -m flows.lost_runs` marks runs as crashed once their heartbeats stop, until it is itself stopped."""

import threading

from flows.server.lost_runs import watch

if __name__ == "__main__":
    watch(threading.Event())
