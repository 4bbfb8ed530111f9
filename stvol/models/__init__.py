"""The interfaces of a model's parts, and the built-in parts."""

# A bare equation stands for a whole `Model`, which that module registers as it loads.
import stvol.models.model  # noqa: F401
