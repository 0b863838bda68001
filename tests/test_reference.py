"""The docstrings from which the reference is generated are complete, and their examples run."""

import doctest
import functools
import inspect
import re

import pytest

import qnm_plugins as qnm
from qnm_plugins.device.demo import write_demo_files
from tests.test_public import RESULTS, members

# An argument whose name matches must name the unit in its description.
UNITS = {
    r"(\w+_)?(times?|period)|duration|lifetime|tau_c|t1|dt|max_step": "second",
    r"\w+_hz|frequencies|f_min|f_max": "Hz",
    r"(\w+_)?angle|phase|phi": "radian",
    r"\w+_dbm": "dBm",
}
NEED_AN_EXAMPLE = """
    Channel Device Device.from_backend Device.pulse_channel Device.sequence_channel Spectrum
    Tabulated load_device read_spectrum aer.add_noise aer.noise_model aer.simulator cirq.add_noise
    cirq.simulator stim.add_noise stim.detector_sampler sde.pulse_channel rb.simulate rb.fit
    thresholds.sweep tomography.fit
"""


def definitions(module=qnm, prefix=""):
    """Each public function, class, method and property by its name. Fields are left to classes."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from definitions(value, f"{name}.")
            continue
        yield prefix + name, value
        for member in members(value) if inspect.isclass(value) else ():
            found = vars(value).get(member)
            found = getattr(found, "__func__", found)
            if inspect.isfunction(found) or isinstance(found, property | functools.cached_property):
                yield f"{prefix}{name}.{member}", found


DEFINITIONS = dict(definitions())
WITH_EXAMPLES = [name for name, value in DEFINITIONS.items() if ">>>" in (value.__doc__ or "")]


def entries(text, *titles):
    """The description of each name in these sections of a docstring."""
    sections = re.findall(rf"^(?:{'|'.join(titles)}):\n((?: .*\n?)+)", text, re.MULTILINE)
    return dict(re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", "".join(sections), re.MULTILINE))


def gaps(name, value):
    """What the docstring fails to say."""
    text = inspect.cleandoc(value.__doc__ or "")
    # A dataclass without a docstring is given its signature as one.
    if not text or text.startswith(f"{name.rpartition('.')[2]}("):
        yield "has no docstring"
        return
    described = entries(text, "Args", "Attributes")
    arguments = []
    if inspect.isfunction(value):
        arguments = list(inspect.signature(value).parameters)
        returns = inspect.signature(value).return_annotation not in (None, "None")
        if returns and not re.search(r"^Returns:$", text, re.MULTILINE):
            yield "does not say what it returns"
    elif inspect.isclass(value) and not issubclass(value, Exception):
        if value.__name__ not in RESULTS:
            arguments = list(inspect.signature(value).parameters)
        arguments += [field for field in members(value) if field in inspect.get_annotations(value)]
    for argument in sorted(set(arguments) - {"self", "cls"}):
        unit = next((unit for names, unit in UNITS.items() if re.fullmatch(names, argument)), "")
        if argument not in described:
            yield f"does not describe {argument}"
        elif unit not in described[argument]:
            yield f"gives {argument} no unit"
    for argument in entries(text, "Args").keys() - set(arguments):
        yield f"describes {argument}, which it does not take"


def test_every_public_name_is_documented():
    found = [f"{name} {gap}" for name, value in DEFINITIONS.items() for gap in gaps(name, value)]
    assert not found, "\n".join(found)


def test_the_gaps_of_a_poor_docstring_are_found():
    def wait(duration, qubit) -> float:
        """The error of a wait.

        Args:
            duration: How long.
            pair: Where.
        """

    assert list(gaps("wait", wait)) == [
        "does not say what it returns",
        "gives duration no unit",
        "does not describe qubit",
        "describes pair, which it does not take",
    ]


def test_the_main_names_have_an_example():
    assert not set(NEED_AN_EXAMPLE.split()) - set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    write_demo_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DEFINITIONS[name].__doc__, {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False)
    assert not runner.run(example, out=report.append).failed, "".join(report)
