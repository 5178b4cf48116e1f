"""Every source of a model × kind of objective × tool gives the right value, or a refusal with its reason.

The default run takes each pair of a tool and a kind once, with the sources in turn. The slow tests take the rest,
and the pairs that have only one source.
"""

import pytest
from pair_cases import KINDS, SOURCES, Case
from pair_tools import REFUSED, TOOLS, applies

import mungo_gym as mg


def cells():
    for row, (tool_name, tool) in enumerate(TOOLS.items()):
        for column, (kind_name, kind) in enumerate(KINDS.items()):
            sources = [name for name, source in SOURCES.items() if applies(tool, source, kind)]
            for turn, source_name in enumerate(sources):
                is_slow = tool.is_slow or len(sources) == 1 or turn != (row + column) % len(sources)
                yield pytest.param(source_name, kind_name, tool_name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize(("source", "kind", "tool"), list(cells()))
def test_the_tool_gives_the_optimum(source, kind, tool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case, (refused, reason) = Case(SOURCES[source], KINDS[kind]), REFUSED.get(tool, ((), ""))
    if kind in refused:
        with pytest.raises(mg.OptionError, match=reason):
            TOOLS[tool].run(case)
    else:
        assert TOOLS[tool].run(case) == pytest.approx(case.kind.best, abs=TOOLS[tool].within)
