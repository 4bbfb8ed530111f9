"""The interfaces of a model's parts, and the built-in parts."""

# Imported for its side effect: it teaches an equation's `with_params` to accept `mu`.
import stvol.models.model  # noqa: F401
