"""A flag may be abbreviated, and an abbreviation keeps its meaning when later flags begin the same way."""

from collections.abc import Collection

_MUNGOJERRIE = """
alpha automaton-type checkpoint-freq define discount dot-automaton dot-learn dot-mc dot-model dot-product ep-length
ep-number epsilon explore gammaB help hoa-automaton init-value lambda learn learn-stats linear-explore-decay
linear-lr-decay load-q ltl ltl-file model-check no-reset-on-acc parity player-1-not-strategic pri-epsilon prism-learn
prism-mc prism-model prism-product progress-bar reach-with replacing-trace reward-type save-all-mc-strategy
save-learner-strategy save-mc-strategy save-q seed ssp-with terminal-update-on-time-limit to-dpa to-ldba tolerance
tran-epsilon verbosity version zeta"""
_VERSION_0_1 = f"""{_MUNGOJERRIE}
auto automata counter-limit counterexample counterfactual dask dot-game dot-stronger-game epsilon-edges game
integer-division json learners least-zeta make-gfm margin max-automaton-states max-nesting max-states
max-translation-seconds minimisations no-simulation output plot points property reward-structure schemes seeds steps
top-reward translator tries vary workers"""


def spelled_out(arguments: list[str], flags: Collection[str], as_mungojerrie: bool = False) -> list[str]:
    """The arguments, with each prefix that was unique in an earlier program replaced by the one of `flags` it meant."""

    def whole(argument: str) -> str:
        prefix, equals, value = argument.partition("=")
        if not prefix.startswith("--") or prefix in flags:
            return argument
        for earlier in (_MUNGOJERRIE, _VERSION_0_1) if as_mungojerrie else (_VERSION_0_1,):
            matches = [flag for flag in flags if flag.startswith(prefix) and flag[2:] in earlier.split()]
            if len(matches) == 1:
                return matches[0] + equals + value
        return argument

    return list(map(whole, arguments))
