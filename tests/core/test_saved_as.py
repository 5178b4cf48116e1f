"""Files as people save them give the clean file's result."""

import codecs

import pytest

import mungo_gym as mg

GAMBLER = mg.catalogue()["Mungo/gambler-v0"]
COMMENTS = {"model": "// café, naïve\n", "automaton": "/* café, naïve */\n", "ltl_file": "/* café */\n"}
FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "Windows-1252": lambda text: text.replace("café", "“café” … –").encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", COMMENTS)
def test_the_result_is_the_same(kind, form, tmp_path):
    path = tmp_path / "mes modèles (2).txt"
    if kind == "ltl_file":
        text = GAMBLER.formula + "\n"
    else:
        with open(GAMBLER.options[kind]) as file:
            text = file.read()
    path.write_bytes(FORMS[form](COMMENTS[kind] + text))
    arguments = {"model": GAMBLER.id, kind: path} | (
        {"automaton": GAMBLER.options["automaton"]} if kind == "model" else {}
    )
    assert mg.check(mg.make(**arguments)).probability == pytest.approx(5 / 7)
