"""A user's equation that holds a transition in a tuple. The first release saved tupled-1.stvol."""

import jax

import stvol as sv


class Tupled(sv.Volatility):
    omega: jax.Array = sv.param(start=1.0, lower=0.1, unit=2)
    transitions: tuple = (sv.Logistic(),)

    def next_level(self, past):
        return self.omega * (1 + self.transitions[0](past.time))
