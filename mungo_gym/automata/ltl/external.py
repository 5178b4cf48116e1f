"""Automata from other programs. The formula is one argument; no shell is involved."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.hoa.files import load_automaton
from mungo_gym.core.errors import LimitError, OptionError
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source


def owl_command() -> list[str] | None:
    """How to call Owl's `ltl2ldba`, if Owl is on the PATH: as one program from version 21, or as a script before."""
    for name, *arguments in (("owl", "ltl2ldba", "-f"), ("ltl2ldba",)):
        if (program := shutil.which(name)) and not _is_batch_file(program):
            return [program, *arguments]
    return None


def split_command(command: str) -> list[str]:
    """The words of a command. On Windows a backslash is part of a path, and only double quotes group words."""
    if sys.platform != "win32":
        return shlex.split(command)
    if command.count('"') % 2:
        raise ValueError("No closing quotation")
    return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^\s"])+', command)]


def _is_batch_file(program: str) -> bool:
    """Windows hands these to its shell, which would read a formula's `&`, `|` and `>` as its own."""
    return sys.platform == "win32" and program.lower().endswith((".bat", ".cmd"))


def run_translator(command: str | Sequence[str], formula: str, limits: Limits) -> Automaton:
    """The automaton that the command prints. The formula replaces `%f`, or else is the last argument."""
    try:
        words = split_command(command) if isinstance(command, str) else list(map(str, command))
        if not words:
            raise ValueError("the command is empty")
        if _is_batch_file(words[0]):
            raise ValueError("a batch file would misread the formula's operators; name the program that it starts")
        arguments = (
            [word.replace("%f", formula) for word in words]
            if any("%f" in word for word in words)
            else [*words, formula]
        )
        done = subprocess.run(
            arguments,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=limits.max_translation_seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise LimitError(limits.refusal("the translator's time in seconds", "max_translation_seconds")) from None
    except (OSError, ValueError) as error:
        raise OptionError(f"cannot run the translator {command!r}: {getattr(error, 'strerror', error)}") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-500:]
        raise OptionError(f"the translator {words[0]} failed with status {done.returncode}: {said}")
    output = Source.of_text(done.stdout.decode(errors="replace"), f"the output of {words[0]}")
    return load_automaton(output, limits=limits).named(formula)
