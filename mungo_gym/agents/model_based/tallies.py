"""Where a model-based agent gathers its evidence: in compiled code on a product, or through `step`."""

from typing import Any

import numpy as np

from mungo_gym.agents.base.progress import Run
from mungo_gym.agents.base.stepped import Experience
from mungo_gym.agents.base.table import Rows
from mungo_gym.agents.model_based.evidence import CERTAIN, Evidence
from mungo_gym.agents.model_based.exploration import Outlook, act, gives_up, new_outlook, sweep
from mungo_gym.agents.model_based.replanning import replan
from mungo_gym.core.arrays import Array, Floats, grown, ints
from mungo_gym.core.kernels.jit import kernel
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.product import Product


class Tallies:
    """The evidence so far, and the outlook that follows from it."""

    evidence: Evidence
    outlook: Outlook
    starts: Floats = np.ones(1)
    """The chances of the initial states, which come first. Through `step`, the first state seen stands for them."""

    def arrays(self) -> dict[str, Array]:
        """What there is to save."""
        paid = {"reward": self.evidence.reward} if len(self.evidence.reward) else {}
        return {"tally": self.evidence.tally, **paid, **self.outlook._asdict()}

    def restore(self, saved: dict[str, Array]) -> None:
        """The inverse of `arrays`. A part of the outlook that was not saved stays as new."""
        for name, array in self.arrays().items():
            array[:] = saved.get(name, array)

    def worth_at_start(self) -> float:
        """What exploring is worth, in the mean over the initial states."""
        return float(self.starts @ self.outlook.worth[: len(self.starts)])

    def rebuild_outlook(self) -> None:
        """Derive the outlook from the evidence, for a file that holds no values."""
        evidence, outlook = self.evidence, self.outlook
        outlook.pick[:] = evidence.first_choice[:-1]
        np.minimum(outlook.worth, 1, out=outlook.worth)
        if len(outlook.worth):
            replan(evidence, outlook, len(self.starts))
            sweep(evidence, outlook)


class ProductTallies(Tallies):
    """A tally for each transition of the model. The product says where a sampled step leads the automaton."""

    def __init__(self, product: Product) -> None:
        first, monitor = product.model.mdp.first_successor, product.monitor
        tally = np.zeros(first[-1] + 1, np.int64)
        tally[-1] = CERTAIN
        first_tally = ints(np.where(product.model_choice == JUMP, first[-1], first[product.model_choice]))
        settled = np.where(monitor.decided, monitor.sink > 0, np.nan)[product.automaton_state]
        reward = np.zeros(0)
        if product.objective.payment():
            settled[product.arrived], reward = 1, np.zeros(product.mdp.choices)
        by_state = product.min_moves, settled
        self.evidence = Evidence(*product.mdp[:3], first_tally, tally, product.priority, *by_state, reward)
        self.outlook, self.starts = new_outlook(product.states), product.starts
        decided = ~np.isnan(settled)
        self.outlook.value[decided], self.outlook.worth[decided] = 0 if len(reward) else settled[decided], 0


_act, _gives_up = kernel(act), kernel(gives_up)


class SeenTallies(Tallies):
    """A `Learner` whose states are a table's rows. Each choice has the same number of slots for successors."""

    def __init__(self, rows: Rows, monitor: Monitor, seed: int, has_cost: bool) -> None:
        self.rows, self.events, self.seed = rows, monitor.events, seed
        self._slots: dict[str, Array] = {"tally": np.zeros((0, 1), np.int64), "successor": np.zeros((0, 1), np.int32)}
        self._columns: dict[str, Array] = {"priority": ints([]), "settled": np.zeros(0), **new_outlook(0)._asdict()}
        if has_cost:
            self._columns["reward"] = np.zeros(0)
        self._lay_out()

    def _lay_out(self) -> None:
        """Make room for all rows, and point the evidence and the outlook at the part in use."""
        table, states, columns = self.rows.table, self.rows.count, self._columns
        choices, width = int(table.first[states]), self._slots["tally"].shape[1]
        if len(columns["priority"]) < choices or len(columns["settled"]) < states:
            room, more = len(table.action), len(table.sign)
            fresh: dict[str, Any] = {"priority": np.zeros(room, np.int32), "settled": np.full(more, np.nan)}
            if "reward" in columns:
                fresh["reward"] = np.zeros(room)
            for name, array in (fresh | new_outlook(more)._asdict()).items():
                array[: len(columns[name])] = columns[name][: len(array)]
                columns[name] = array
            self._slots = {name: grown(array[:room], room) for name, array in self._slots.items()}
        first = np.arange(0, choices * width + 1, width, dtype=np.int32)
        tally, successor = (array[:choices].ravel() for array in self._slots.values())
        by_state = table.sign[:states] < 0, columns["settled"][:states]
        priority, reward = columns["priority"][:choices], columns.get("reward", np.zeros(0))[:choices]
        self.evidence = Evidence(
            table.first[: states + 1], first, successor, first[:-1], tally, priority, *by_state, reward
        )
        in_use = {name: columns[name][:states] for name in ("value", "worth", "pick", "repeats")}
        self.outlook = Outlook(**{name: in_use.get(name, columns[name]) for name in Outlook._fields})

    def arrays(self) -> dict[str, Array]:
        return self._slots | self._columns

    def restore(self, saved: dict[str, Array]) -> None:
        saved = new_outlook(len(saved["settled"]))._asdict() | saved
        self._slots, self._columns = ({name: saved[name] for name in names} for names in (self._slots, self._columns))
        self._lay_out()

    def begin(self, run: Run) -> None:
        if len(self.evidence.settled) < self.rows.count:
            self._lay_out()

    def choose(self, run: Run, row: int) -> int:
        return _act(self.seed, self.evidence, self.outlook, run, row)

    def observe(self, run: Run, step: Experience) -> bool:
        self.begin(run)
        tally, successor = (array[step.entry].tolist() for array in self._slots.values())
        used = len(tally) - tally.count(0)
        slot = [*successor[:used], step.row].index(step.row)
        if slot == len(tally):
            self._slots = {name: np.hstack([array, 0 * array]) for name, array in self._slots.items()}
            self._lay_out()
        self._slots["tally"][step.entry, slot] += 1
        self._slots["successor"][step.entry, slot] = step.row
        event = self.events[step.info["event"]]
        self.evidence.priority[step.entry] = event.priority
        if len(reward := self.evidence.reward):
            reward[step.entry] += (step.reward - reward[step.entry]) / (sum(tally) + 1)
        if event.trap or event.sink:
            self.evidence.settled[step.row], self.outlook.worth[step.row] = not event.trap, 0
            self.outlook.value[step.row] = not (event.trap or len(reward))
        return _gives_up(self.seed, self.outlook, run, 0, step.row)
