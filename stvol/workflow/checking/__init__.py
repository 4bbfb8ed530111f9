"""`check_model`: the conformance checks for a user's parts."""
