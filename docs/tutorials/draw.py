"""Draws the tutorials' pictures by running their code: python docs/tutorials/draw.py [NAME...]"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent

if __name__ == "__main__":
    for name in sys.argv[1:] or [page.stem for page in HERE.glob("*.md")]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec("\n".join(re.findall(r"```python\n(.*?)```", (HERE / f"{name}.md").read_text("utf-8"), re.S)), {})
            shutil.copy(f"{name}.jpg", HERE / "pictures")
