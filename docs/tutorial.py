"""Runs the tutorial's examples, which write docs/tutorial.png."""

import os
import re
from pathlib import Path

if __name__ == "__main__":
    docs = Path(__file__).resolve().parent
    examples = re.findall(r"```python\n(.*?)```", (docs / "tutorial.md").read_text(encoding="utf-8"), re.S)
    os.chdir(docs)
    exec("\n".join(examples), {})
