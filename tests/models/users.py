"""Parts as a user would write them, in a file of their own."""

import equinox as eqx
import jax
import jax.numpy as jnp

import stvol as sv


class Arctan(sv.Transition):
    slope: jax.Array = sv.param(start=1.0, lower=0.1, upper=100.0, unit=-1)

    def __call__(self, s):
        return jnp.arctan(self.slope * s) / jnp.pi


class NGARCH(sv.Volatility):
    omega: jax.Array = sv.param(start=0.05, lower=0.0, unit=2)
    alpha: jax.Array = sv.param(start=0.05, lower=0.0)
    gamma: jax.Array = sv.param(start=0.0)
    beta: jax.Array = sv.param(start=0.9, lower=0.0, upper=1.0)

    def step(self, variance, shock):
        news = (shock - self.gamma * jnp.sqrt(variance)) ** 2
        return self.omega + self.alpha * news + self.beta * variance


class Rebound(sv.Mean):
    mu: jax.Array = sv.param(start=0.0, unit=1)
    rebound: jax.Array = sv.param(start=0.0, lower=-1.0, upper=1.0, null=0.0)

    def step(self, value, shock):
        return self.mu + self.rebound * jnp.minimum(value, 0.0)


class Secant(sv.Distribution):
    def log_density(self, z):
        return -jnp.logaddexp(jnp.pi * z / 2, -jnp.pi * z / 2)


class Network(sv.Transition):
    net: eqx.nn.MLP

    def __call__(self, s):
        return self.net(s)


def network(activation=jnp.tanh, **options):
    return Network(
        eqx.nn.MLP("scalar", "scalar", 3, 1, activation, key=jax.random.key(0), **options)
    )
