"""How deeply loops, branches and subcircuits may be nested, in every framework."""

from qnm_plugins.support.errors import InputError

# Reading, timing and placing each call themselves once for a level, and Python's stack is finite.
MAX_DEPTH = 100


def check_depth(depth: int) -> None:
    """A reader calls this on entering a body. The circuit's own instructions have the depth 0."""
    if depth > MAX_DEPTH:
        raise InputError(
            f"This circuit nests loops, branches or subcircuits more than {MAX_DEPTH} deep. "
            "Write some of the levels out, or join nested loops into one."
        )
