import subprocess
import sys

import stvol as sv


def loaded_after(code):
    report = "import sys; print(*{name.partition('.')[0] for name in sys.modules})"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{report}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_every_public_name_loads_and_is_documented():
    for name in sv.__all__:
        assert getattr(sv, name).__doc__, name


def test_importing_starts_no_backend_and_changes_no_setting():
    code = """
import jax
from jax._src import xla_bridge
before = dict(jax.config.values)
import stvol as sv
sv.fit, sv.analyze, sv.diagnostics, sv.Model(sv.LSTGARCH(), sv.ARMA(1, 1), sv.SkewT())
assert not xla_bridge.backends_are_initialized()
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    assert not loaded_after(code) & {"matplotlib", "statsmodels", "optax"}


def test_help_loads_no_numerical_library():
    code = """
import contextlib
from stvol.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
"""
    assert not loaded_after(code) & {"jax", "numpy", "pandas"}
