"""The help of a flag that sets an option of `make`, taken from that option's declaration."""

import argparse


class HelpOf(str):
    """As a flag's `help`: the name of the option that it sets."""


class Formatter(argparse.HelpFormatter):
    """Shows an option's meaning and default in place of `HelpOf` it."""

    def _get_help_string(self, action: argparse.Action) -> str | None:
        if not isinstance(action.help, HelpOf):
            return action.help
        # The declarations load Numba, which `--version` and a usage error should not wait for.
        from mungo_gym.factory.declaration import declared
        from mungo_gym.factory.options import BuildOptions

        option = declared(BuildOptions)[action.help]
        text = option.meaning.replace("`", "").replace("%", "%%")
        if option.default is None or isinstance(option.default, bool):
            return text
        default = ",".join(option.default) if isinstance(option.default, tuple) else option.shown_default
        return f"{text} (default {default})"
