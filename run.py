"""Set up an environment in .venv if there is none yet, and run something in it.

python3 run.py                       analyse the example of 20 US stocks
python3 run.py analyze prices.csv    any stvol command
python3 run.py tests                 the tests; further arguments go to pytest
python3 run.py docs                  build the manual as a site, in site/
python3 run.py python script.py      Python, or any other program of the environment
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")
COMMANDS = {path.stem for path in (ROOT / "stvol" / "cli" / "commands").glob("[a-z]*.py")}


def install(extra: str) -> None:
    """Install the package with an extra, unless the same requirements are installed already."""
    requirements = b"".join((ROOT / n).read_bytes() for n in ("pyproject.toml", "constraints.txt"))
    stamp = ENVIRONMENT / f"{extra}-{hashlib.sha256(bytes(ROOT) + requirements).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing stvol[{extra}] in {ENVIRONMENT.name}, which takes a while", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    command = [*pip, "--constraint", "constraints.txt", "--editable", f".[{extra}]"]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's reason is above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  This file is run before anything checks that.
        sys.exit("stvol needs Python 3.11 or later.")
    first, *rest = arguments or ["analyze", "--example", "us-stocks"]
    if first == "tests":
        install("dev")
        pytest = [PYTHON, "-m", "pytest", "--numprocesses=auto", "--dist=loadgroup", *rest]
        return subprocess.call(pytest, cwd=ROOT, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    if first == "docs":
        install("docs")
        mkdocs = [PYTHON, "-m", "mkdocs", "build", "--strict"]
        if failed := subprocess.call(mkdocs, cwd=ROOT):
            return failed
        print(f"Open {(ROOT / 'site' / 'index.html').as_uri()}")
        return 0
    if first in COMMANDS or first.startswith("-"):
        install("examples")
        return subprocess.call([PYTHON, "-m", "stvol", first, *rest])
    install("dev")
    return subprocess.call([str(PROGRAMS / first), *rest])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
