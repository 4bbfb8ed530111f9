"""Check the two ways of installing that users take, away from the checkout and without extras.

A built wheel, and then the last commit from a local git URL, go into a new environment. Each must
run the main job on simulated data, and say what to install for the real examples.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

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


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        venv.create(folder / "env", with_pip=True)
        pip = [programs / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        sources = {"wheel": next(folder.glob("stvol-*.whl")), "git URL": f"git+{ROOT.as_uri()}"}
        for label, source in sources.items():
            constraints = ["--constraint", ROOT / "constraints.txt"]
            subprocess.run([*pip, "install", "--no-compile", *constraints, source], check=True)
            check(programs, folder)
            subprocess.run([*pip, "uninstall", "--yes", "stvol"], check=True)
            print(f"installed from a {label}: the main job runs")


if __name__ == "__main__":
    main()
