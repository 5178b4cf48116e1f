"""Abbreviations that worked in a release still do."""

from mungo_gym.cli.parsers import parse


def test_a_later_flag_takes_no_abbreviation_away():
    options = parse(["sweep", "m.prism", "--st", "5", "--w=3"])
    assert (options.steps, options.workers) == (5, 3)
    assert parse(["check", "m.prism", "--minim", "merge"]).minimise is None
    assert parse(["m.prism", "--se", "4"]).seed == 4
