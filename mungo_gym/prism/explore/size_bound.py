"""Proves early that a model has too many states, without storing them.

A breadth-first search spends most of its time on transitions to states that it knows. Random walks from its queue
meet mostly new ones. Each state met sets the bit that its hash picks, so the bits set are at most as many as the
reachable states: a model that fits is never refused. The walks are given up once they find little that is new.
"""

import numpy as np

from mungo_gym.core.arrays import Array, Longs
from mungo_gym.core.kernels.jit import index, kernel, prefetch
from mungo_gym.core.kernels.search import Frontier, hash_of
from mungo_gym.core.kernels.threads import in_parallel
from mungo_gym.core.limits import Limits
from mungo_gym.prism.explore.parallel import Draft
from mungo_gym.prism.explore.tables import Tables

FEWEST_STATES = 1 << 16
"""A search that has found fewer is quick anyway."""
_EARLY = 32
"""The walks start when the search has used this fraction of a limit."""
_DRAFTS, _WALKERS = 2, 2048
"""So many groups of so many walks take a step side by side."""
_DRY = 8
"""The walks start again when a step finds this many times fewer new states than their best step did."""
_WINDOW, _EFFORT = 1 << 20, 4
"""The walks go on while, at the rate of their last so many transitions, the states that are still wanted would take
at most this many transitions for each state of the limit."""
_AHEAD = 16


def is_due(frontier: Frontier, limits: Limits) -> bool:
    """Whether the search is large, with more states in its queue than it has expanded: its levels still double."""
    expanded, states, _, transitions, *_ = frontier.counts.item()
    is_large = _EARLY * states > limits.max_states or _EARLY * transitions > limits.max_transitions
    return bool(is_large and FEWEST_STATES < states <= limits.max_states and states > 2 * expanded)


def finds_more_than(most: int, tables: Tables, queue: Longs, tolerance: float) -> bool:
    """True only if more than `most` states can be reached from the keys in `queue`."""

    def step(job: tuple[Draft, Longs]) -> int:
        return job[0].make(job[1], tolerance, warned=True)

    bits = np.zeros(1 << min(most.bit_length() + 1, 28), np.uint8)
    drafts, random = [Draft(tables, queue.shape[1]) for _ in range(_DRAFTS)], np.random.default_rng(0)
    walkers = _DRAFTS * min(_WALKERS, len(drafts[0].frontier.keys) // 2)
    found = tried = found_before = best = 0
    among = queue
    while found <= most:
        groups = np.split(among[random.integers(len(among), size=walkers)], _DRAFTS)
        if not all(in_parallel(step, list(zip(drafts, groups)))):
            return False  # a fault, which the search will report, or a state too wide for a draft
        met = np.concatenate([each.scratch.waiting_key[: each.frontier.counts["transitions"]] for each in drafts])
        fresh = met[: _keep_new(bits, met)]
        among, best = fresh if len(fresh) > walkers else met, max(best, len(fresh))
        if _DRY * len(fresh) < best:
            among, best = queue, 0
        found, tried = found + len(fresh), tried + len(met)
        if tried >= _WINDOW:
            if (most - found) * tried > _EFFORT * most * (found - found_before):
                break
            tried, found_before = 0, found
    return found > most


@kernel
def _keep_new(bits: Array, keys: Longs) -> int:
    """Set each key's bit. The keys whose bit was clear move to the front; returns how many they are."""
    kept, mask = 0, len(bits) - 1
    for at in range(len(keys)):
        prefetch(bits, hash_of(keys[min(at + _AHEAD, len(keys) - 1)]) >> 3 & mask)
        code = hash_of(keys[at])
        byte, bit = index(code >> 3 & mask), 1 << (code & 7)
        if not bits[byte] & bit:
            bits[byte] |= bit
            for word in range(keys.shape[1]):
                keys[kept, word] = keys[at, word]
            kept += 1
    return kept
