"""Runs the README's first Python example, which writes docs/strategy.png."""

import os
import re
from pathlib import Path

if __name__ == "__main__":
    docs = Path(__file__).resolve().parent
    example = re.findall(r"```python\n(.*?)```", (docs.parent / "README.md").read_text(encoding="utf-8"), re.S)[0]
    os.chdir(docs)
    exec(example, {})
