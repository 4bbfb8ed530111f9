"""Check the two ways of installing that users take, away from the checkout and without extras.

A built wheel, and then the last commit from a local git URL, go into a new environment. Each must
run the main job on simulated data, and say what to install for the real examples. Then every
dependency is taken down to the lowest version allowed, and the README's example must run.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def check(programs: Path, folder: Path) -> None:
    def stvol(*arguments: str) -> subprocess.CompletedProcess[str]:
        environment = os.environ | {"STVOL_CACHE_DIR": str(folder / "cache")}
        command = [programs / "stvol", *arguments]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    done = stvol("analyze", "--example", "simulated", "--json", "--out", "out")
    if done.returncode or len({row["model"] for row in json.loads(done.stdout)["verdicts"]}) < 3:
        sys.exit(f"the main job failed:\n{done.stderr}")
    refused = stvol("analyze", "--example", "us-stocks")
    if refused.returncode != 2 or "examples" not in refused.stderr:
        sys.exit(f"a missing extra is not explained:\n{refused.stderr}")


def lowest(requirements: list[str]) -> list[str]:
    return [requirement.partition(",")[0].replace(">=", "==") for requirement in requirements]


def check_lowest(install: list[Any], programs: Path, folder: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    subprocess.run([*install, *lowest(project["dependencies"] + extras["calendars"])], check=True)
    # Only their data files are read.
    subprocess.run([*install, "--no-deps", *lowest(extras["examples"])], check=True)
    example = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.S | re.M)[0]
    for command in (
        [programs / "python", "-c", f"{example}\nimport matplotlib.pyplot, statsmodels.api"],
        [programs / "stvol", "--no-cache", "forecast", "--example", "sp500", "--calendar", "XNYS"],
    ):
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        venv.create(folder / "env", with_pip=True)
        pip = [programs / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        sources = {"wheel": next(folder.glob("stvol-*.whl")), "git URL": f"git+{ROOT.as_uri()}"}
        install = [*pip, "install", "--no-compile"]
        for label, source in sources.items():
            subprocess.run([*install, "--constraint", ROOT / "constraints.txt", source], check=True)
            check(programs, folder)
            subprocess.run([*pip, "uninstall", "--yes", "stvol"], check=True)
            print(f"installed from a {label}: the main job runs")
        # The oldest libraries have no wheels for newer Pythons.
        if sys.version_info < (3, 13):
            subprocess.run([*install, "--no-deps", sources["wheel"]], check=True)
            check_lowest(install, programs, folder)
            print("with the lowest versions allowed: the README's example runs")


if __name__ == "__main__":
    main()
