"""PRISM-games' `<<p,q>>`: the players who act together, as Max, against all the others."""

from mungo_gym.core.errors import ModelError, suggestion
from mungo_gym.core.text import Source


def read_coalition(source: Source, position: int, text: str, players: tuple[str, ...]) -> frozenset[str]:
    """The players that `text`, between `<<` and `>>` at `position`, gives by name, by number from 1, or as `*`."""
    if not players and text.strip() not in ("", "*"):
        raise source.error(position, "the model has no players", ModelError)
    if text.strip() == "*":
        return frozenset(players)
    known = {str(number): name for number, name in enumerate(players, 1)} | {name: name for name in players}
    members = set()
    for written in text.split(",") if text.strip() else ():
        word = written.strip()
        if word not in known:
            hint = suggestion(word, players) or f"; its players are {', '.join(players)}"
            raise source.error(position + written.index(word), f"'{word}' is no player of the game{hint}", ModelError)
        members.add(known[word])
        position += len(written) + 1
    return frozenset(members)
