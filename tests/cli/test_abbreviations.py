"""Abbreviations that worked in a release still do."""

import pytest

from mungo_gym.cli.parsers import parse


def test_a_later_flag_takes_no_abbreviation_away():
    options = parse(["sweep", "m.prism", "--st", "5", "--w=3"])
    assert (options.steps, options.workers) == (5, 3)
    assert parse(["check", "m.prism", "--minim", "merge"]).minimise is None
    assert parse(["m.prism", "--se", "4"]).seed == 4


@pytest.mark.parametrize("command", ["audit", "sweep"])
def test_the_shield_takes_no_abbreviation_from_earlier_flags(command):
    found = parse([command, "lake.map", "--sh", "--shi", "G !hole", "--sla", "0.5"])
    assert (found.shaping, found.shield, found.slack) == (True, "G !hole", 0.5)
