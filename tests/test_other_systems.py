"""What differs on Windows and macOS. A module is told that it runs there, and that system's faults are staged."""

import errno
import importlib
import io
import site
import sys
import types
from pathlib import Path, PureWindowsPath

import pytest
from support import OFTEN_A

import mungo_gym as mg
from mungo_gym.automata import spot_process, spot_worker
from mungo_gym.automata.ltl import external
from mungo_gym.core import files
from mungo_gym.core.limits import Limits
from mungo_gym.env.stack import copying

command_line = importlib.import_module("mungo_gym.cli.main")


@pytest.fixture
def pretend(monkeypatch):
    """Gives one module a `sys` of its own, since Python's library must still know the true system."""

    def change(module, platform, **others):
        monkeypatch.setattr(module, "sys", types.SimpleNamespace(**vars(sys) | {"platform": platform} | others))

    return change


@pytest.mark.parametrize(
    ("platform", "command", "words"),
    [
        ("win32", r"C:\tools\owl.exe ltl2ldba -f %f", [r"C:\tools\owl.exe", "ltl2ldba", "-f", "%f"]),
        ("win32", r'"C:\Program Files\t.exe"  --in="a b" ""', [r"C:\Program Files\t.exe", "--in=a b", ""]),
        ("win32", r"\\server\O'Brien\t.exe #1", [r"\\server\O'Brien\t.exe", "#1"]),
        ("darwin", r"/my\ tools/t -f '%f'", ["/my tools/t", "-f", "%f"]),
    ],
)
def test_a_command_is_split_as_its_system_writes_it(pretend, platform, command, words):
    pretend(external, platform)
    assert external.split_command(command) == words


def test_a_translator_with_backslashes_in_its_path_runs(pretend, tmp_path):
    program = tmp_path / r"my tools\translate.py"
    program.parent.mkdir(exist_ok=True)
    program.write_text(f"import sys; assert sys.argv[1:] == ['GF a']; print({OFTEN_A!r})")
    pretend(external, "win32")
    assert mg.translate("GF a", translator=f'"{sys.executable}" "{program}"').is_buchi
    with pytest.raises(mg.OptionError, match="No closing quotation"):
        mg.translate("GF a", translator=f'"{program}')


def test_no_formula_goes_through_a_batch_file(pretend, monkeypatch):
    pretend(external, "win32")
    monkeypatch.setattr(external.shutil, "which", {"owl": r"C:\owl.CMD", "ltl2ldba": r"C:\ltl2ldba.exe"}.get)
    assert external.owl_command() == [r"C:\ltl2ldba.exe"]
    with pytest.raises(mg.OptionError, match="a batch file would misread"):
        mg.translate("GFa&GFb", translator=r"C:\owl\ltl2ldba.bat")


HUNGRY_SPOT = """
import time

def formula(megabytes):
    held = b"x" * (int(megabytes) << 20)
    time.sleep(60 if held else 0)

translate = None
"""


@pytest.fixture
def hungry_spot(monkeypatch, tmp_path):
    """In Spot's place, a module that takes as many megabytes as the formula says, and then hangs."""
    (tmp_path / "spot.py").write_text(HUNGRY_SPOT)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(spot_process, "available", lambda: True)
    spot_process._stop()
    yield lambda megabytes, **limits: spot_process.run("syntax_fault", str(megabytes), limits=Limits(**limits))
    spot_process._stop()


def test_spot_is_stopped_at_the_memory_cap_where_the_system_has_none(hungry_spot, pretend, monkeypatch):
    pretend(spot_process, "win32" if sys.platform == "win32" else "darwin")
    monkeypatch.setattr(spot_worker, "MEMORY", 100 << 20)
    with pytest.raises(mg.LimitError, match="max_translation_seconds"):
        hungry_spot(1, max_translation_seconds=0.5)
    with pytest.raises(mg.LimitError, match="ran out of memory"):
        hungry_spot(200, max_translation_seconds=30)
    assert hungry_spot(0) is None


@pytest.mark.parametrize("name", ["run 12:30.csv", "a" * 50 + "?.csv"])
def test_a_name_that_windows_forbids_is_refused_before_the_work(pretend, tmp_path, name):
    pretend(files, "win32")
    with pytest.raises(mg.MungoError, match="cannot write it"):
        files.require_writable(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_open_elsewhere_is_waited_for_and_never_lost(pretend, monkeypatch, tmp_path):
    path, replace, refusals = tmp_path / "table.csv", Path.replace, 2

    def replace_unless_open(draft, target):
        nonlocal refusals
        if (refusals := refusals - 1) >= 0:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    pretend(files, "win32")
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", replace_unless_open)
    files.write_text(path, "first\n")
    refusals = 100
    with pytest.raises(mg.MungoError, match=r"table\.csv: cannot write it: it is open in another program"):
        files.write_text(path, "second\n")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"first\n"]


@pytest.mark.parametrize(("platform", "written"), [("win32", "ε".encode()), ("linux", rb"\u03b5")])
def test_greek_survives_an_output_whose_code_page_lacks_it(pretend, monkeypatch, platform, written):
    output = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    pretend(command_line, platform, stdout=output, stderr=None)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(command_line, "gc", types.SimpleNamespace(set_threshold=lambda _: None, freeze=lambda: None))
    monkeypatch.setattr(command_line, "main", lambda: output.write("ε"))
    with pytest.raises(SystemExit):
        command_line.run()
    assert output.buffer.getvalue() == written


def test_a_reader_that_leaves_early_is_no_error_on_windows(pretend, monkeypatch, tmp_path):
    def write_to_a_closed_pipe(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(command_line, "_dispatch", write_to_a_closed_pipe)
    with open(tmp_path / "output", "w") as output:
        pretend(command_line, "win32", stdout=output)
        assert command_line.main(["list"]) == 0
        pretend(command_line, "linux", stdout=output)
        with pytest.raises(OSError, match="Invalid argument"):
            command_line.main(["list"])


@pytest.mark.parametrize(
    ("path", "installed"),
    [
        (r"C:\work\env\lib\site-packages\gymnasium\core.py", True),
        (r"c:\python\lib\random.py", True),
        (r"C:\Python\DLLs\_queue.pyd", True),
        (r"C:\work\envs\my_wrapper.py", False),
        (r"C:\work\env\my_wrapper.py", False),
    ],
)
def test_the_users_own_code_is_told_from_what_is_installed_on_windows(pretend, monkeypatch, path, installed):
    pretend(copying, "win32", prefix=r"C:\work\env", base_prefix=r"C:\Python")
    monkeypatch.setattr(copying, "Path", PureWindowsPath)
    monkeypatch.setattr(copying, "sysconfig", types.SimpleNamespace(get_path=lambda _: r"C:\Python\Lib"))
    monkeypatch.setattr(site, "getsitepackages", lambda: [r"C:\work\env", r"C:\work\env\Lib\site-packages"])
    assert copying._is_installed(path) == installed
