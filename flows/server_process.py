"""`python -m flows.server_process PORT` runs a Prefect server that refuses other web origins."""

import argparse

from flows.server.process import main

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("--temporary", action="store_true", help="Serve neither the UI nor schedules.")
    parser.add_argument("--service-host", metavar="HOST", help="Listen here, until a signal stops it.")
    main(**vars(parser.parse_args()))
