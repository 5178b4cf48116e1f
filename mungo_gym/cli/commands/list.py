"""`mungo list`"""

import argparse

from mungo_gym.cli.printing import Printer, probability
from mungo_gym.factory.catalogue import catalogue


def run(options: argparse.Namespace) -> None:
    """Print the catalogue."""
    printer, entries = Printer(options), catalogue().values()
    width = max(len(entry.id) for entry in entries)
    printer.say(f"{'id':{width}}  {'optimum':9}  title", 1)
    for entry in entries:
        printer.say(f"{entry.id:{width}}  {probability(entry.optimum):9}  {entry.title}")
    fields = ("id", "title", "formula", "optimum", "constants")
    printer.say(None, environments=[{name: getattr(entry, name) for name in fields} for entry in entries])
    printer.finish()
