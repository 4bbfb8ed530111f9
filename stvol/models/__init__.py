"""The parts of a model: parameters, equations, transitions, means and densities."""
