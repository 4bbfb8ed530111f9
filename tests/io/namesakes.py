"""A user's parts, written before stvol had any of these names. The first release saved them."""

import jax
import jax.numpy as jnp

import stvol as sv


class NGARCH(sv.Volatility):
    omega: jax.Array = sv.param(start=0.05, lower=1e-8, unit=2)
    alpha: jax.Array = sv.param(start=0.05, lower=0.0)
    gamma: jax.Array = sv.param(start=0.5)
    beta: jax.Array = sv.param(start=0.85, lower=0.0)

    def step(self, variance, shock):
        news = (shock + self.gamma * jnp.sqrt(variance)) ** 2
        return self.omega + self.alpha * news + self.beta * variance


class IGARCH(sv.Volatility):
    """It has the very fields of the built-in one, and the other meaning of `alpha`."""

    omega: jax.Array = sv.param(start=0.01, lower=1e-8, unit=2)
    alpha: jax.Array = sv.param(start=0.9, lower=0.0, upper=1.0)

    def step(self, variance, shock):
        return self.omega + (1 - self.alpha) * shock**2 + self.alpha * variance


class HAR(sv.Mean):
    mu: jax.Array = sv.param(start=0.0, unit=1)
    daily: jax.Array = sv.param(start=0.1, lower=-1.0, upper=1.0)

    def step(self, value, shock):
        return self.mu + self.daily * value
