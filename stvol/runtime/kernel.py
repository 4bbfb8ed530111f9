"""Compiling a kernel: with the CPU rewrites where JAX takes them, and else as it was written."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from stvol.runtime import cache, fork, rewrites
from stvol.runtime.parallel import as_finished
from stvol.runtime.settings import device_after_fork, own_settings


class Kernel:
    """A function of arrays, compiled once for each shape and device, safely across threads.

    Without `optimise` the machine code is left as first written, for work too small to repay more.
    With `inline` it runs on the calling thread where it can. It then takes NumPy arrays, or what
    another such kernel gave.
    """

    def __init__(
        self, function: Callable[..., Any], optimise: bool = True, inline: bool = False
    ) -> None:
        self._function, self._optimise, self._inline = function, optimise, inline
        self.plain = jax.jit(function)
        self._ready: dict[Any, Callable[..., Any]] = {}
        self._tuned: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        return self.compiled_for(*args)(*args)

    def compiled_for(self, *args: Any) -> Callable[..., Any]:
        """The function to call with arguments of these shapes, on this thread's device."""
        key = _key(args)
        if fork.inherited():
            return self._after_fork(args, key)
        if key not in self._ready:
            with self._lock:
                if key not in self._ready:
                    self._ready[key] = self._compile(args, key)
        return self._ready[key]

    def prepare(self, *args: Any) -> None:
        """Begin to compile on another thread. XLA then works while this one traces what is next."""
        if _key(args) in self._ready or self._lock.locked() or fork.inherited():
            return
        device = _default_device()

        def work() -> None:
            # A fault is raised again by the call that needs the kernel.
            with contextlib.suppress(Exception), own_settings(), jax.default_device(device):
                self.compiled_for(*args)

        threading.Thread(target=work, name="stvol-compile").start()

    def _after_fork(self, args: tuple[Any, ...], key: Any) -> Callable[..., Any]:
        """It takes no lock, since a thread that the fork left behind may hold that."""
        if self._inline and key in self._ready:
            return self._ready[key]
        own = (os.getpid(), key)
        return self._ready.get(own) or self._ready.setdefault(own, self._compile(args, key))

    def _compile(self, args: tuple[Any, ...], key: Any) -> Callable[..., Any]:
        fork.note_compiling()
        if current_platform() != "cpu":
            self.plain.lower(*args).compile()
            return self.plain
        first = jax.local_devices(backend="cpu")[0]
        usual = _default_device() in (None, "cpu", first)
        own = rewrites.inline_device() if usual and self._inline else None
        ingredients = (self._function, self._optimise, own is None, (str(key[1]), key[2:]))
        own = own or device_after_fork()
        with jax.default_device(own or _default_device()):
            try:
                entry = cache.entry_for(*ingredients) if usual else None
                compiled = self._tuned[key] = self._compile_tuned(args, key, entry, own or first)
                return lambda *args: compiled(*args)[0]
            except Exception as error:  # A fault of the model's own is raised again below.
                logging.getLogger("stvol").debug("compiling without CPU tuning: %s", error)
            return _interruptibly(self.plain.lower(*args))

    def _compile_tuned(
        self, args: tuple[Any, ...], key: Any, entry: Path | None, device: Any
    ) -> Callable[..., Any]:
        if entry and (found := cache.load(entry, device)):
            return found
        if key in self._tuned:  # By the process that this one was forked from.
            return cache.moved(self._tuned[key], device)
        options = rewrites.compiler_options(self._optimise)
        tuned = jax.jit(rewrites.tuned(self._function), compiler_options=options)
        compiled = _interruptibly(tuned.lower(*args))
        if entry:
            cache.store(entry, compiled, device, args)
        return compiled


def _interruptibly(lowered: Any) -> Callable[..., Any]:
    """The main thread would not hear Ctrl-C while XLA compiles, so it leaves that to another."""
    if threading.current_thread() is not threading.main_thread():
        return lowered.compile()
    return dict(as_finished(lambda program: program.compile(), [lowered], 1))[0]


def _key(args: tuple[Any, ...]) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(args)
    kinds = [(a.shape, a.dtype) if hasattr(a, "shape") else type(a).__name__ for a in leaves]
    return _default_device(), structure, *kinds


def current_platform() -> str:
    device = _default_device()
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def _default_device() -> Any:
    """The caller's choice. The device of a forked process stands in for JAX's own."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return None if chosen is device_after_fork() else chosen
