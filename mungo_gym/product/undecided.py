"""The part of a model in which an objective can still be undecided. Nothing beyond it bears on the optimum."""

from mungo_gym.automata import labels
from mungo_gym.core.errors import warn
from mungo_gym.expressions import terms
from mungo_gym.model.model import BUILT_IN_LABELS, Model
from mungo_gym.prism.truncated import Horizon, explored_to
from mungo_gym.product.objectives.base import Objective


def undecided_part(model: Model, objective: Objective) -> Model:
    """That part, for a model that is too large as a whole. The warning says that it stands in for the model."""
    part = explored_to(model, _horizon(model, objective))
    warn(
        f"{model.name} as a whole passes --max-states, so only the {part.states:,} states up to where the objective "
        "is decided were explored. The optimum is the same, but counts, state numbers and exports are of that part"
    )
    return part


def _horizon(model: Model, objective: Objective) -> Horizon:
    """Stop at the letters that no edge between two undecided automaton states reads."""
    automaton, monitor = objective.automaton, objective.monitor()
    if not objective.is_given or monitor.reads_ahead or set(automaton.propositions) & set(BUILT_IN_LABELS):
        return Horizon()
    decided = monitor.decided
    edges = [(state, edge) for state, row in enumerate(automaton.edges) for edge in row if not decided[state]]
    edges = [(state, edge) for state, edge in edges if not decided[edge.target]]
    going_on = labels.joined(labels.OR, dict.fromkeys(edge.label for _, edge in edges if edge.label is not None))
    leaves = {labels.TRUE: terms.TRUE, labels.FALSE: terms.FALSE}
    leaves |= {code: terms.shared(model.proposition(name)) for code, name in enumerate(automaton.propositions)}
    term = labels.fold(
        going_on,
        leaves.__getitem__,
        terms.negation,
        lambda code, left, right: terms.connective("and" if code == labels.AND else "or", left, right),
    )
    # Where each such edge leads to a higher number, a run takes no more of them than the highest.
    is_finite = all(edge.target > state for state, edge in edges)
    return Horizon(terms.negation(term), max((edge.target for _, edge in edges), default=0) if is_finite else None)
