"""A model that is read from PRISM text or from a map."""

from collections.abc import Mapping

from mungo_gym.core.errors import muted
from mungo_gym.core.limits import DEFAULT_LIMITS, Limits
from mungo_gym.core.text import PathLike, Source
from mungo_gym.maps.walk import as_prism
from mungo_gym.model.model import Model
from mungo_gym.prism.explore.explorer import SUM_TOLERANCE, Explored
from mungo_gym.prism.explore.initial import Starts
from mungo_gym.prism.language.program import check_program


def load_model(
    source: PathLike | Source,
    constants: Mapping[str, object] | None = None,
    *,
    integer_division: bool = False,
    sum_tolerance: float = SUM_TOLERANCE,
    limits: Limits = DEFAULT_LIMITS,
) -> Model:
    """Read and type-check a PRISM model or a map, from a path or from a string of several lines.

    Its states are explored only when they are first needed.

    Args:
        source: the path or the text.
        constants: values for the model's constants, by name.
        integer_division: truncate `/` in integer comparisons, as Mungojerrie does.
        sum_tolerance: how far a command's probabilities may sum from 1.
        limits: how large the model may be.
    """
    program = check_program(as_prism(source), constants or {}, integer_division, limits)
    return Model(program, limits, sum_tolerance)


def _reloaded(
    source: Source,
    constants: Mapping[str, object],
    integer_division: bool,
    limits: Limits,
    sum_tolerance: float,
    commands: Explored | None,
    starts: Starts | None = None,
) -> Model:
    with muted():
        model = Model(check_program(source, constants, integer_division, limits), limits, sum_tolerance, starts)
    model._commands = commands
    return model
