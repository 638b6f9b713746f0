"""The manual's pages and examples."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}


def text(page):
    return PAGES[page].read_text()


def blocks(language, *pages):
    pattern = rf"^```{language}\n(.*?)^```"
    return [block for page in pages or sorted(PAGES) for block in re.findall(pattern, text(page), re.M | re.S)]


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.check_output(["bash", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, text=True)
