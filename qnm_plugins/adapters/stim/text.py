"""Stim's text format with every digit: its own ``str``, files and pickles keep only six."""

import itertools
import re
from collections.abc import Iterable, Iterator

import stim

from qnm_plugins.circuits.nesting import check_depth
from qnm_plugins.support.checks import instance
from qnm_plugins.tables.files import file_error

_INSTRUCTION = re.compile(r"(\w+(?:\[[^\]]*\])?)(?:\([^)]*\))? ?(.*)", re.DOTALL)
# Tags and comments are matched too, so that a brace within one is passed over.
_BRACES = re.compile(r"[{}]|#.*|\[[^\]\n]*[{}#][^\]\n]*")
_TAG_ESCAPES = str.maketrans({"\\": r"\B", "]": r"\C", "\n": r"\n", "\r": r"\r"})


def checked_circuit(circuit: object) -> stim.Circuit:
    must_be = "a stim.Circuit (read a file with stim.Circuit.from_file)"
    return instance("circuit", circuit, stim.Circuit, must_be)


def parse(text: str, origin: object) -> stim.Circuit:
    """The circuit in the text of the file `origin`."""
    # Stim's own parser overflows its stack on loops that are nested deeply enough.
    steps = ({"{": 1, "}": -1}.get(token, 0) for token in _BRACES.findall(text))
    check_depth(max(itertools.accumulate(steps), default=0))
    try:
        # Stim needs the line to end in order to notice a tag that is never closed.
        circuit = stim.Circuit(text + "\n")
    except (ValueError, IndexError) as error:
        reason = " ".join(str(error).split())[:200].rstrip(".")
        raise file_error(origin, f"Stim cannot read it ({reason}). Correct that line.") from None
    if not len(circuit):
        raise file_error(origin, "it holds no instruction. Give a circuit in Stim's format.")
    return circuit


def split(instruction: stim.CircuitInstruction) -> tuple[str, str]:
    """The text of an instruction's name with its tag, and that of its targets."""
    match = _INSTRUCTION.match(str(instruction))
    assert match is not None
    return match[1], match[2]


def tagged(name: str, tag: str) -> str:
    return f"{name}[{tag.translate(_TAG_ESCAPES)}]" if tag else name


def line(name: str, arguments: Iterable[float], targets: str) -> str:
    numbers = ", ".join([repr(float(number)).removesuffix(".0") for number in arguments])
    head = f"{name}({numbers})" if numbers else name
    return f"{head} {targets}" if targets else head


def block(tag: str, count: int, body: Iterable[str]) -> list[str]:
    """The lines of a loop."""
    return [f"{tagged('REPEAT', tag)} {count} {{", *["    " + inner for inner in body], "}"]


def to_text(circuit: stim.Circuit) -> str:
    """Writes a circuit in Stim's format with every digit, where Stim's own writer keeps six.

    Args:
        circuit: Any circuit.

    Returns:
        A text such that ``stim.Circuit(text) == circuit`` exactly.
    """
    return "".join(text + "\n" for text in _lines(checked_circuit(circuit)))


def _lines(circuit: stim.Circuit, depth: int = 0) -> Iterator[str]:
    check_depth(depth)
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from block(item.tag, item.repeat_count, _lines(item.body_copy(), depth + 1))
        else:
            name, targets = split(item)
            yield line(name, item.gate_args_copy(), targets)
