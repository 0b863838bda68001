"""What users' programs may rely on: the public names, their signatures, and a light import.

``python -m tests.test_public`` adds new names to the record. Change a recorded line by hand, and
only so that every call that it allowed still works.
"""

import dataclasses
import functools
import inspect
import subprocess
import sys
from pathlib import Path

import click

import qnm_plugins as qnm
from qnm_plugins.cli.main import main

ROOT = Path(__file__).parent.parent
RECORD = ROOT / "tests" / "stored" / "public.txt"
# Users receive these and do not build them, so their constructors are not promised.
RESULTS = {
    *("Budget", "BudgetEntry", "Comparison", "DetectorSampler", "Estimate", "Fit", "Point"),
    *("RandomSequence", "Sweep"),
}


def signature(function):
    found = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(plain))


def members(cls):
    """The public members that this package gave a class, with their signatures."""
    found = dict.fromkeys(getattr(cls, "_fields", ()), "")
    if dataclasses.is_dataclass(cls):
        found |= {field.name: "" for field in dataclasses.fields(cls)}
    for base in cls.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("qnm_") else ():
            if isinstance(member, property | functools.cached_property):
                found.setdefault(name, "")
            elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                found.setdefault(name, signature(getattr(cls, name)))
    return {name: text for name, text in found.items() if not name.startswith("_")}


def names(module, prefix):
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(value):
            yield from names(value, path)
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield path, ""
        else:
            yield path, signature(value) if callable(value) and name not in RESULTS else ""
            if inspect.isclass(value):
                yield from ((f"{path}.{member}", text) for member, text in members(value).items())


def flags():
    for name in main.list_commands(click.Context(main)):
        for parameter in main.get_command(click.Context(main), name).params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"qnm {name} {flag}"


def public_lines():
    return {path + text for path, text in names(qnm, "qnm")} | set(flags())


def recorded_lines():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def test_nothing_that_was_public_has_changed():
    assert not recorded_lines() - public_lines()


def test_everything_public_is_recorded():
    assert not public_lines() - recorded_lines()


def test_a_first_channel_loads_nothing_heavy():
    code = (
        "import sys, qnm_plugins as qnm;"
        "qnm.Device(dephasing=qnm.Tabulated([1, 9], [2, 1]), rabi_hz=3).pulse_channel(1.0);"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"qiskit", "qiskit_aer", "cirq", "stim", "sinter", "matplotlib", "numba", "scipy"}
    assert "numpy" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


if __name__ == "__main__":
    lines = public_lines() | (recorded_lines() if RECORD.exists() else set())
    RECORD.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")
