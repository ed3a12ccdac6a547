"""Make a fleet of EnergyPlus homes, or play a dispatch.csv on one and print its true reduction by hour."""

import argparse
from pathlib import Path

from benchmarks.referee.fleet import make, play
from benchmarks.referee.regions import REGIONS, find_region

parser = argparse.ArgumentParser("python -m benchmarks.referee", description=__doc__)
commands = parser.add_subparsers(dest="command", required=True)
maker, player = commands.add_parser("make"), commands.add_parser("play")
for command in (maker, player):
    command.add_argument("folder", type=Path)
maker.add_argument("--region", choices=REGIONS, default="virginia")
maker.add_argument("--weather", type=Path, help="an .epw or .epw.gz file in place of the region's")
maker.add_argument("--homes", type=int, default=1000)
maker.add_argument("--hard", action="store_true", help="with dead thermostats and many overrides")
player.add_argument("dispatch", type=Path)
player.add_argument("--dry-run", action="store_true", help="leave the meters as they are")
args = parser.parse_args()
if args.command == "make":
    make(find_region(args.region, args.weather), args.folder, args.homes, hard=args.hard)
else:
    truth = play(args.folder, args.dispatch, meters=not args.dry_run)
    print(truth.groupby("timestamp")["saved_kwh"].sum().round(2).to_csv(index_label="start"), end="")
