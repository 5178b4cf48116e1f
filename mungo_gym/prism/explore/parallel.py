"""Expands a search's queue on several cores, with the very result of one.

Most of the work on a state is finding its successors' keys, which depends on no other state. So threads make *drafts*
of slices of the queue: choices, probabilities and keys. Meanwhile the calling thread numbers the successors of earlier
drafts, in the queue's order. A draft ends before any state that draws an error or the first warning, and the calling
thread expands that state itself.
"""

from collections import deque
from typing import TYPE_CHECKING, NamedTuple

from mungo_gym.core.arrays import Ints, Longs
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.core.kernels.search import Frontier, empty_frontier, expect, has_room, state_number
from mungo_gym.core.kernels.threads import thread_count
from mungo_gym.prism.explore.successors import NO_FAULT, Scratch, expand, scratch_for
from mungo_gym.prism.explore.tables import Tables

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

ALONE = 1 << 16
"""The states that are expanded before any thread is started."""
FEWEST = 512
"""The fewest states that are worth a draft."""
ROOM = 1 << 16
"""The words of successors' keys that a draft holds."""
_MOST_THREADS = 4
"""More would only wait for the one that numbers."""
_AHEAD = 16
"""How many transitions early a slot of the hash table is fetched."""


@kernel
def _adopt(frontier: Frontier, draft: Frontier, keys: Longs, wanted: Ints, first: int, stop: int) -> None:
    """Add the states up to `stop` from a draft that starts at the state `first`, while the frontier has room."""
    count, last = frontier.counts, draft.counts.transitions - 1
    while count.expanded < stop and has_room(frontier, wanted[count.expanded - first]):
        state, choices, transitions = index(count.expanded - first), index(count.choices), index(count.transitions)
        for choice in range(index(draft.first_choice[state]), index(draft.first_choice[state + 1])):
            for at in range(index(draft.first_successor[choice]), index(draft.first_successor[choice + 1])):
                expect(frontier, keys[index(min(at + _AHEAD, last))])
                frontier.successor[index(transitions)] = state_number(frontier, keys[index(at)])
                frontier.probability[index(transitions)] = draft.probability[index(at)]
                transitions += 1
            frontier.tag[index(choices), 0] = draft.tag[index(choice), 0]
            frontier.tag[index(choices), 1] = draft.tag[index(choice), 1]
            choices += 1
            frontier.first_successor[index(choices)] = transitions
        count.choices, count.transitions = choices, transitions
        count.expanded += 1
        frontier.first_choice[index(count.expanded)] = choices


class Draft:
    """A slice of the queue, with all the working space that a thread needs to expand it."""

    def __init__(self, tables: Tables, words: int) -> None:
        room = max(ROOM // words, 2)
        self._tables = tables._replace(registers=tables.registers.copy())
        self.scratch = scratch_for(tables, words, room)
        self.frontier = empty_frontier(room, words, tags=2, slots=0)

    def make(self, keys: Longs, tolerance: float, warned: bool) -> int:
        """Expand these states. Returns how many of them, from the first, may be adopted."""
        count, scratch = self.frontier.counts, self.scratch
        self.frontier.keys[: len(keys)] = keys
        count["states"] = len(keys)
        count["expanded"] = count["choices"] = count["transitions"] = scratch.waiting["transitions"] = 0
        scratch.error["kind"] = scratch.warning["kind"] = NO_FAULT
        expand(self._tables, scratch, self.frontier, len(keys), tolerance)
        return int(count["expanded"] if warned or scratch.warning["kind"] == NO_FAULT else scratch.warning["state"])


class _Order(NamedTuple):
    first: int
    """The state that the draft starts at."""
    draft: Draft
    length: "Future[int]"


class Team:
    """The threads of one search. They start when the queue is first long enough."""

    def __init__(self, tables: Tables, scratch: Scratch, tolerance: float) -> None:
        self._tables, self._scratch, self._tolerance = tables, scratch, tolerance
        self._threads = min(thread_count(), _MOST_THREADS)
        self._pool: ThreadPoolExecutor | None = None
        self._orders: deque[_Order] = deque()
        self._spare: list[Draft] = []
        self._ordered = 0
        """The state at which the last order ends."""

    def dismiss(self) -> None:
        """End the threads."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def expand(self, frontier: Frontier, budget: int) -> None:
        """Do what `kernels.expand` does, and stop at the same state."""
        count, orders = frontier.counts, self._orders
        end = int(count["expanded"]) + budget
        while (state := int(count["expanded"])) < end:
            if self._threads > 1 and state >= ALONE:
                self._order(frontier)
            if orders and orders[0].first <= state:
                first, draft, length = orders[0]
                stop = min(first + length.result(), end)
                _adopt(frontier, draft.frontier, draft.scratch.waiting_key, draft.scratch.wanted, first, stop)
                if count["expanded"] == first + length.result():
                    self._spare.append(orders.popleft().draft)
            else:
                stop = min(orders[0].first if orders else state + ALONE // 4 + 1, end) if self._threads > 1 else end
                expand(self._tables, self._scratch, frontier, stop - state, self._tolerance)
            if count["expanded"] < stop:
                return

    def _order(self, frontier: Frontier) -> None:
        """Hand out slices of the queue, until each thread has one in hand and one to follow."""
        expanded, states, _, transitions, *_ = frontier.counts.item()
        words = frontier.keys.shape[1]
        most = ROOM // words * expanded // (2 * transitions + 1)  # states of the mean size fill half a draft
        size = min(max((states - expanded) // (self._threads + 1), FEWEST), most)
        if not self._orders and self._ordered > expanded:
            return  # the last draft ended early, and the calling thread takes over
        first = max(self._ordered, expanded)
        while size > 0 and first + size <= states and len(self._orders) < 2 * self._threads:
            if self._pool is None:
                from concurrent.futures import ThreadPoolExecutor

                self._pool = ThreadPoolExecutor(self._threads)
            draft = self._spare.pop() if self._spare else Draft(self._tables, words)
            keys, warned = frontier.keys[first : first + size], self._scratch.warning["kind"] != NO_FAULT
            self._orders.append(_Order(first, draft, self._pool.submit(draft.make, keys, self._tolerance, warned)))
            first = self._ordered = first + size
