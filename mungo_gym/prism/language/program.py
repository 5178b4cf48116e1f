"""A type-checked PRISM program: modules expanded, names resolved, nothing explored yet."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mungo_gym.core.errors import ModelError, ParseError, suggestion
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.expressions import register_machine as machine
from mungo_gym.expressions import syntax, terms
from mungo_gym.expressions.scope import Names, Scope
from mungo_gym.expressions.terms import BOOL, DOUBLE, INT, Term
from mungo_gym.expressions.variables import Variable
from mungo_gym.maps.reader import HOW_TO_DRAW
from mungo_gym.model.model import BUILT_IN_LABELS, MAX
from mungo_gym.prism.language.grammar import MODEL_TYPES, parse_model

UNOWNED = -1


class Assignment(NamedTuple):
    """One `(variable' = value)`."""

    variable: int
    value: Term
    position: int


class Branch(NamedTuple):
    """One outcome of a command."""

    probability: Term
    assignments: tuple[Assignment, ...]


class Command(NamedTuple):
    """A command of one module."""

    action: int
    module: int
    owner: int
    guard: Term
    branches: tuple[Branch, ...]
    position: int


class RewardItem(NamedTuple):
    """A reward that is 0 where its guard fails. With no action it is a state reward."""

    action: int | None
    value: Term


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Everything that a PRISM file says, with its constants fixed."""

    names: Names
    type: str
    variables: tuple[Variable, ...]
    actions: tuple[str, ...]
    """Action names in order of appearance; unlabelled commands have the empty one."""
    commands: tuple[Command, ...]
    """Sorted by action, then module."""
    labels: dict[str, Term]
    rewards: tuple[tuple[str, tuple[RewardItem, ...]], ...]
    players: tuple[str, ...]
    init: tuple[Term, int] | None
    """The condition of `init ... endinit`, with its position."""

    @property
    def source(self) -> Source:
        """The file."""
        return self.names.source


def check_program(source: Source, constants: Mapping[str, object], integer_division: bool, limits: Limits) -> Program:
    """Parse and type-check a model."""
    try:
        file = parse_model(source, limits)
    except ParseError as error:
        if re.search(r"\b(end)?module\b", source.text):
            raise
        raise ParseError(f"{error}\nThis text has no PRISM module. If it is meant as a map: {HOW_TO_DRAW}") from None
    return _Checker(file, Names(source, integer_division)).program(constants)


class _Checker:
    def __init__(self, file: syntax.ModelFile, names: Names) -> None:
        self.file, self.names = file, names
        self.scope = Scope(names)
        self.error = self.scope.error
        self.actions: dict[str, int] = {}
        self.declared: list[tuple[syntax.Variable, Scope, int]] = []
        """Each variable with the scope of its declaration and its module, -1 for a global."""

    def program(self, constants: Mapping[str, object]) -> Program:
        file = self.file
        if len(file.types) > 1:
            raise self.error(file.types[1].position, "the model type is given twice")
        if len(file.inits) > 1:
            raise self.error(file.inits[1].position, "there is more than one 'init ... endinit'")
        if not file.modules:
            raise ModelError(f"{self.names.source.name}: the model has no module")
        model_type = MODEL_TYPES[file.types[0].text] if file.types else "mdp"
        modules = self._modules()
        self._declare(modules)
        self.names.define(constants)
        for name in [each.name for each in file.constants] + [each.name for each in file.formulas]:
            self.scope.lookup(name)
        variables = tuple(self._variable(variable, scope) for variable, scope, _ in self.declared)
        for module, scope in modules:
            for command in module.commands:
                self.actions.setdefault(scope.renamed(command.action), len(self.actions))
        owners = self._owners(model_type, [module.name.text for module, _ in modules])
        commands = [
            self._command(command, scope, index, module.name.text, owners)
            for index, (module, scope) in enumerate(modules)
            for command in module.commands
        ]
        commands = self._with_exclusive_writes(commands, [module.name.text for module, _ in modules])
        inits = [(self.scope.check(init, BOOL, "'init'"), init.position) for init in file.inits]
        return Program(
            names=self.names,
            type=model_type,
            variables=variables,
            actions=tuple(self.actions),
            commands=tuple(sorted(commands, key=lambda command: command.action)),
            labels=self._labels(),
            rewards=self._rewards(),
            players=tuple(player.name.text for player in file.players),
            init=inits[0] if inits else None,
        )

    def _distinct(self, names: list[syntax.Name], kind: str) -> None:
        seen = set()
        for name in names:
            if name.text in seen:
                raise self.error(name.position, f"the {kind} '{name.text}' is given twice")
            seen.add(name.text)

    def _modules(self) -> list[tuple[syntax.Module, Scope]]:
        """Each module written out, with the scope that renames it."""
        self._distinct([module.name for module in self.file.modules], "module")
        by_name = {module.name.text: module for module in self.file.modules}
        expanded = []
        for module in self.file.modules:
            base, visited = module, set()
            renaming: dict[str, str] = {}
            while isinstance(base, syntax.RenamedModule):
                wanted = base.base
                if wanted.text not in by_name:
                    hint = suggestion(wanted.text, by_name)
                    raise self.error(wanted.position, f"unknown module '{wanted.text}'{hint}")
                if wanted.text in visited:
                    raise self.error(wanted.position, f"the module '{wanted.text}' is a renaming of itself")
                visited.add(wanted.text)
                self._distinct([old for old, _ in base.renaming], "renaming of")
                renaming |= {old.text: renaming.get(new.text, new.text) for old, new in base.renaming}
                self._require_no_formula(base)
                base = by_name[wanted.text]
            for variable in base.variables if base is not module else ():
                if variable.name.text not in renaming:
                    cause = f"the module '{module.name.text}' must rename the variable '{variable.name.text}'"
                    raise self.error(module.name.position, cause)
            scope = Scope(self.names, renaming) if renaming else self.scope
            expanded.append((base._replace(name=module.name), scope))
        return expanded

    def _require_no_formula(self, module: syntax.RenamedModule) -> None:
        """Renaming a formula would do nothing. An action may have a formula's name, and that can be renamed."""
        formulas = {formula.name.text for formula in self.file.formulas}
        written = [each for each in self.file.modules if isinstance(each, syntax.Module)]
        for old, new in module.renaming:
            if old.text not in formulas or old.text == new.text:
                continue
            if new.text in formulas or all(command.action != old.text for each in written for command in each.commands):
                cause = f"the formula '{old.text}' cannot be renamed, since formulas are expanded first"
                raise self.error(old.position, f"{cause}; rename the variables and constants in it")

    def _declare(self, modules: list[tuple[syntax.Module, Scope]]) -> None:
        file, names = self.file, self.names
        self.declared = [(variable, self.scope, -1) for variable in file.globals]
        for index, (module, scope) in enumerate(modules):
            for variable in module.variables:
                name = variable.name._replace(text=scope.renamed(variable.name.text))
                self.declared.append((variable._replace(name=name), scope, index))
        variables = [variable for variable, _, _ in self.declared]
        everything = [item.name for items in (file.constants, file.formulas, variables) for item in items]
        self._distinct(sorted(everything, key=lambda name: name.position), "name")
        names.constants = {constant.name.text: constant for constant in file.constants}
        names.formulas = {formula.name.text: formula for formula in file.formulas}
        for index, variable in enumerate(variables):
            names.variables[variable.name.text] = Term("variable", variable.type, value=index)

    def _variable(self, variable: syntax.Variable, scope: Scope) -> Variable:
        name, position = variable.name
        is_unbounded = variable.type == INT and not variable.bounds
        if variable.bounds:
            low, high = (int(scope.value(end, INT, "a bound")) for end in variable.bounds)
        else:
            low, high = (machine.INT_MIN, machine.INT_MAX) if is_unbounded else (0, 1)
        if low > high:
            raise self.error(position, f"the range [{low}..{high}] of '{name}' is empty")
        initial = 0 if is_unbounded else low
        if variable.initial:
            position = variable.initial.position
            if self.file.inits:
                raise self.error(position, "a variable cannot have its own 'init' beside 'init ... endinit'")
            initial = int(scope.value(variable.initial, variable.type, "an initial value"))
            if not low <= initial <= high:
                cause = f"the initial value {initial} is outside the range [{low}..{high}] of '{name}'"
                raise self.error(position, cause)
        return Variable(name, low, high, variable.type == BOOL, is_unbounded, initial)

    def _owners(self, model_type: str, modules: list[str]) -> dict[tuple[str, str], int]:
        """The player of each ("action", name) and ("module", name)."""
        players = self.file.players
        if players and model_type not in ("smg", "bdp"):
            raise self.error(players[0].name.position, f"players need the model type smg or bdp, not {model_type}")
        if model_type == "smg" and not players:
            raise self.error(self.file.types[0].position, "an smg needs players: 'player ... endplayer'")
        if model_type == "bdp" and len(players) != 2:
            position = players[2].name.position if len(players) > 2 else self.file.types[0].position
            raise self.error(position, f"a bdp must have two players, not {len(players)}")
        self._distinct([player.name for player in players], "player")
        self._distinct([name for player in players for name in player.actions], "owner of the action")
        self._distinct([name for player in players for name in player.modules], "owner of the module")
        owners = {}
        for index, player in enumerate(players):
            for kind, owned, known in (("action", player.actions, self.actions), ("module", player.modules, modules)):
                for name in owned:
                    if name.text not in known:
                        raise self.error(name.position, f"unknown {kind} '{name.text}'{suggestion(name.text, known)}")
                    owners[kind, name.text] = index
        return owners

    def _command(
        self, command: syntax.Command, scope: Scope, module: int, title: str, owners: dict[tuple[str, str], int]
    ) -> Command:
        action = scope.renamed(command.action)
        owner = owners.get(("action", action) if action else ("module", title), UNOWNED if owners else MAX)
        guard = scope.check(command.guard, BOOL, "a guard")
        branches = []
        for branch in command.branches:
            if branch.probability is None and len(command.branches) > 1:
                raise self.error(command.position, "each of several updates needs a probability")
            weight = scope.check(branch.probability, DOUBLE, "a probability") if branch.probability else terms.TRUE
            assignments: dict[int, Assignment] = {}
            for update in branch.assignments:
                assignment = self._assignment(update, scope, module)
                if assignments.setdefault(assignment.variable, assignment) is not assignment:
                    cause = f"the variable '{scope.renamed(update.name.text)}' is set twice in one update"
                    raise self.error(assignment.position, cause)
            branches.append(Branch(weight, tuple(assignments.values())))
        return Command(self.actions[action], module, owner, guard, tuple(branches), command.position)

    def _assignment(self, update: syntax.Definition, scope: Scope, module: int) -> Assignment:
        name, position = scope.renamed(update.name.text), update.name.position
        if name not in self.names.variables:
            raise self.error(position, f"unknown variable '{name}'{suggestion(name, self.names.variables)}")
        target = self.names.variables[name]
        home = self.declared[int(target.value)][2]
        if home not in (-1, module):
            raise self.error(position, f"'{name}' belongs to another module, so this one may not write it")
        value = scope.check(update.value, target.type, f"the new value of '{name}'")
        return Assignment(int(target.value), value, position)

    def _with_exclusive_writes(self, commands: list[Command], modules: list[str]) -> list[Command]:
        """Make it an error, in a state where it happens, that two commands synchronise and write one global.

        An update is evaluated only if its action fires, and then it is combined with every branch of every enabled
        command of the other modules. So it clashes exactly if one of those writes its variable too. The commands
        come in the order of their modules, and each is compared with those of the modules before.
        """
        action_names = list(self.actions)
        # [action, global][module]: the condition on which that module writes it.
        writes: dict[tuple[int, int], dict[int, Term]] = defaultdict(dict)

        def guarded(command: Command, branch: Branch, assignment: Assignment) -> Assignment:
            variable, _, home = self.declared[assignment.variable]
            if home >= 0:
                return assignment
            writers, value = writes[command.action, assignment.variable], assignment.value
            for other in sorted(writers.keys() - {command.module}):
                cause = (
                    f"the modules '{modules[other]}' and '{modules[command.module]}' synchronise on "
                    f"[{action_names[command.action]}] and may not both write the global '{variable.name.text}'"
                )
                value = terms.unless(writers[other], value, cause, (self.names.source, assignment.position))
            possible = terms.comparison(">", branch.probability, terms.constant(0, DOUBLE))
            taken = terms.connective("and", command.guard, possible)
            writers[command.module] = terms.shared(
                terms.connective("or", writers.get(command.module, terms.FALSE), taken)
            )
            return assignment._replace(value=value)

        def checked(command: Command) -> Command:
            branches = (
                branch._replace(assignments=tuple(guarded(command, branch, each) for each in branch.assignments))
                for branch in command.branches
            )
            return command._replace(branches=tuple(branches))

        if not self.file.globals:
            return commands
        return [checked(command) if action_names[command.action] else command for command in commands]

    def _labels(self) -> dict[str, Term]:
        self._distinct([label.name for label in self.file.labels], "label")
        for name, _ in self.file.labels:
            if name.text in BUILT_IN_LABELS:
                raise self.error(name.position, f'the label "{name.text}" is built in and cannot be defined')
        labels = {name.text: self.scope.check(value, BOOL, "a label") for name, value in self.file.labels}
        self.names.labels.update(labels)
        return labels

    def _rewards(self) -> tuple[tuple[str, tuple[RewardItem, ...]], ...]:
        self._distinct([rewards.name for rewards in self.file.rewards if rewards.name.text], "reward structure")
        structures = []
        for name, written in self.file.rewards:
            items = []
            for label, guard, value in written:
                if label and label.text and label.text not in self.actions:
                    hint = suggestion(label.text, filter(None, self.actions))
                    raise self.error(label.position, f"unknown action '{label.text}'{hint}")
                paid = terms.conditional(
                    self.scope.check(guard, BOOL, "a reward's guard"),
                    self.scope.check(value, DOUBLE, "a reward"),
                    terms.constant(0, DOUBLE),
                    DOUBLE,
                )
                if label is None or label.text in self.actions:
                    items.append(RewardItem(self.actions[label.text] if label else None, paid))
            structures.append((name.text, tuple(items)))
        return tuple(structures)
