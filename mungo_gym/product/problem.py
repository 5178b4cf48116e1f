"""From what a user names to a model and an objective."""

from collections.abc import Callable, Mapping

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.builtin.syntax import WEAK_NEXT
from mungo_gym.automata.gfm.constructions import Shown
from mungo_gym.automata.hoa.files import load_automaton
from mungo_gym.automata.ltl.finite import finite_automaton
from mungo_gym.automata.ltl.formula import Formula, read_formula
from mungo_gym.automata.reward_machine import RewardMachine, load_machine
from mungo_gym.automata.translation import BUILTIN, Needs, Recipe, build
from mungo_gym.core.errors import ModelError, OptionError, ParseError, require_count, suggestion, warn
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import PathLike, Source, read_source
from mungo_gym.expressions import terms
from mungo_gym.expressions.properties import leading_operator
from mungo_gym.model.model import BUILT_IN_LABELS, Model
from mungo_gym.prism.explore.explorer import SUM_TOLERANCE
from mungo_gym.prism.model import PrismModel, load_model
from mungo_gym.prism.truncated import Horizon, explored_to
from mungo_gym.product.objectives.base import Objective
from mungo_gym.product.objectives.cost import Cost
from mungo_gym.product.objectives.finite import FiniteTrace
from mungo_gym.product.objectives.machine import Machine
from mungo_gym.product.objectives.probability import NO_OBJECTIVE, Probability
from mungo_gym.product.product import distinct_columns
from mungo_gym.product.query import is_cost_property, objective_of_property


def model_of(
    limits: Limits,
    model: PathLike | Model,
    constants: Mapping[str, object] | None = None,
    integer_division: bool = False,
    sum_tolerance: float = SUM_TOLERANCE,
) -> Model:
    """The model, loaded unless it is."""
    if not isinstance(model, Model):
        return load_model(
            model, constants, integer_division=integer_division, sum_tolerance=sum_tolerance, limits=limits
        )
    if constants and isinstance(model, PrismModel) and model.board and not integer_division:
        # A map's one constant is its slip, so nothing that was given at the first loading is lost.
        return load_model(model.source, constants, sum_tolerance=model.sum_tolerance, limits=model.limits)
    if constants or integer_division:
        raise OptionError("this model is loaded already; give constants and integer_division to load_model")
    return model.within(limits)


def objective_of(
    limits: Limits,
    model: Model,
    recipe: Recipe,
    needs: Needs,
    automaton: PathLike | Automaton | None = None,
    ltl: str | None = None,
    ltl_file: PathLike | None = None,
    property: str | None = None,
    reward_machine: PathLike | RewardMachine | None = None,
    ltlf: str | None = None,
    horizon: int | None = None,
) -> Objective:
    """The objective, or NO_OBJECTIVE if none is named."""
    named = {"automaton": automaton, "ltl": ltl, "ltl_file": ltl_file, "property": property}
    named |= {"reward_machine": reward_machine, "ltlf": ltlf}
    given = [name for name, value in named.items() if value is not None]
    if len(given) > 1:
        raise OptionError(f"give one objective, not both {given[0]} and {given[1]}")
    if given and model.type == "bdp":
        raise ModelError(
            f"{model.name} is a branching process (bdp), which has no single run for {given[0]}= to judge; "
            'ask for its least total cost with mg.query(model, "Rmin=? [ C ]")'
        )
    if formula := read_finite(limits, recipe, model.defines, ltlf, horizon):
        if horizon is None:
            raise OptionError("a model's runs never end, so ltlf needs horizon=N (--horizon), the steps of an episode")
        _require_names(formula, model, finite=True)
        automaton = finite_automaton(formula, int(horizon), False, limits, recipe.translator == BUILTIN)
        return FiniteTrace(automaton, horizon=int(horizon), shows_time=True)
    if machine := read_machine(limits, recipe, automaton, reward_machine, model):
        return Machine(machine)
    needs = needs._replace(game=model.is_game, deterministic=model.is_game)
    if property is not None:
        return objective_of_property(property, model, model.defines, recipe, needs, limits)
    source = read_objective(limits, model.defines, automaton, ltl, ltl_file)
    if source is None:
        return NO_OBJECTIVE
    if isinstance(source, Formula):
        _require_names(source, model)
    built = build(source, recipe, needs, limits)
    return Probability(built.automaton, construction=built.construction)


def kind_named(property: object, reward_machine: object) -> type[Objective]:
    """The kind of objective that these arguments of `objective_of` ask for, with nothing read or built."""
    return Machine if reward_machine else Cost if is_cost_property(property) else Probability


def read_finite(
    limits: Limits, recipe: Recipe, defines: Callable[[str], bool], ltlf: str | None, horizon: int | None
) -> Formula | None:
    """The formula on finite traces, if one is given."""
    if ltlf is None:
        if horizon is not None:
            raise OptionError("horizon (--horizon) goes with ltlf (--ltlf); other objectives take episode_length")
        return None
    if horizon is not None:
        require_count("horizon", horizon)
    for name in ("automaton_type", "program", "to_ldba", "automaton_from"):
        if getattr(recipe, name):
            option = name.replace("program", "translator")
            raise OptionError(f"ltlf has one minimal automaton, by Spot or the built-in translator; leave out {option}")
    formula = read_objective(limits, defines, ltl=ltlf)
    assert isinstance(formula, Formula)
    return formula


def read_machine(
    limits: Limits,
    recipe: Recipe,
    automaton: PathLike | Automaton | None,
    reward_machine: PathLike | RewardMachine | None,
    model: Model | None = None,
) -> RewardMachine | None:
    """The reward machine, if one is given. Another env's may stand in place of an automaton."""
    given = automaton if isinstance(automaton, RewardMachine) else reward_machine
    if given is None:
        return None
    for name in ("automaton_type", "translator", "to_dpa", "to_ldba", "make_gfm", "automaton_from"):
        if getattr(recipe, name) != getattr(Recipe, name):
            raise OptionError(f"a reward machine is used as it is written; leave out {name}")

    def unknown(name: str) -> str | None:
        if model is None or model.defines(name):
            return None
        hint = suggestion(name, model.labels) or f"; its labels are {', '.join(model.labels) or 'none'}"
        return f"the model has no label '{name}'{hint}"

    return load_machine(given, limits, unknown)


def read_objective(
    limits: Limits,
    defines: Callable[[str], bool],
    automaton: PathLike | Automaton | None = None,
    ltl: str | None = None,
    ltl_file: PathLike | None = None,
) -> Automaton | Formula | None:
    """The automaton or the formula, whichever is given."""
    if automaton is not None:
        return automaton if isinstance(automaton, Automaton) else load_automaton(automaton, limits=limits)
    if ltl is None and ltl_file is None:
        return None
    source = Source.of_text(str(ltl), "formula") if ltl_file is None else read_source(ltl_file)
    if leading_operator(source.text):
        cause = "this is a PRISM property, not an LTL formula: give it as property= (--property), or to mg.query"
        raise source.error(0, cause)
    return read_formula(source, limits, defines)


def shown_by(model: Model) -> Shown:
    """The valuations that the model's reachable states show."""
    return lambda propositions: distinct_columns(model.truths(propositions))[0]


def _require_names(formula: Formula, model: Model, finite: bool = False) -> None:
    """Point at a name that the model lacks, as it was written. A translator might drop it or cut it up."""
    for word, position in formula.names():
        if finite and WEAK_NEXT.match(word.lstrip("FGX")):
            continue
        # As Spot reads it, unless that is no name either.
        bare = word if model.defines(word) or not model.defines(word.lstrip("FGX")) else word.lstrip("FGX")
        try:
            model.proposition(bare)
        except (ModelError, ParseError) as error:
            cause = str(error).splitlines()[0].removeprefix("proposition:").lstrip("0123456789: ")
            hint = '; a PRISM expression needs double quotes, as in F "x>=3"' * (
                bare.isidentifier() and model.defines(bare)
            )
            raise formula.source.error(position, cause + hint, type(error)) from None


def undecided_part(model: Model, objective: Objective) -> Model:
    """The part of too large a model in which the objective is undecided. Nothing beyond it bears on the optimum."""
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
