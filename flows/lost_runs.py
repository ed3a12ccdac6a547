"""`python -m flows.lost_runs` marks runs as crashed once their heartbeats have stopped."""

import threading

from flows.server.lost_runs import watch

if __name__ == "__main__":
    watch(threading.Event())
