"""The settings of JAX that stvol's code is written for. Each holds for one thread, for a while."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import jax

from stvol.runtime import fork

# The name of a setting, the context that changes it, and the value wanted.
_Setting = tuple[str, Any, object]
_PROMOTION: tuple[_Setting, ...] = (
    ("jax_numpy_rank_promotion", jax.numpy_rank_promotion, "allow"),
    ("jax_numpy_dtype_promotion", jax.numpy_dtype_promotion, "standard"),
)
_RUNNING: tuple[_Setting, ...] = (
    ("jax_enable_x64", jax.enable_x64, True),
    ("jax_debug_nans", jax.debug_nans, False),
    ("jax_debug_infs", jax.debug_infs, False),
    ("jax_disable_jit", jax.disable_jit, False),
    ("jax_transfer_guard_host_to_device", jax.transfer_guard_host_to_device, "allow"),
    ("jax_transfer_guard_device_to_host", jax.transfer_guard_device_to_host, "allow"),
    ("jax_transfer_guard_device_to_device", jax.transfer_guard_device_to_device, "allow"),
)
_devices: dict[int, Any] = {}


def usual_promotion() -> Any:
    """NumPy's rules for shapes and types, which a caller may have tightened."""
    return _with(_PROMOTION)


def own_settings() -> Any:
    """Those, float64, and compiled code fed from the host. NaN is how a lane fails."""
    if fork.inherited():
        return _with(_PROMOTION + _RUNNING, device_after_fork())
    return _with(_PROMOTION + _RUNNING)


def synchronous_device() -> Any:
    """The CPU, through a new client whose kernels run on the calling thread."""
    from jaxlib.xla_client import make_cpu_client

    client: Any = make_cpu_client(asynchronous=False, num_devices=1)
    return client.devices()[0]


def device_after_fork() -> Any:
    """Where a forked process computes, since JAX's own device has lost its threads; else None."""
    if not fork.inherited():
        return None
    process = os.getpid()
    return _devices.get(process) or _devices.setdefault(process, synchronous_device())


@contextlib.contextmanager
def _with(settings: tuple[_Setting, ...], device: Any = None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name, context, wanted in settings:
            # Entering them all would slow a fit. A guard that was never set reads None.
            if getattr(jax.config, name) not in (wanted, None):
                stack.enter_context(context(wanted))
        if device is not None:
            stack.enter_context(jax.default_device(device))
        yield
