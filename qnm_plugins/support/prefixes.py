"""Times and frequencies as a reader wants to see them."""


def seconds(time: float) -> str:
    """A duration with the prefix that suits it."""
    return _prefixed(time, "s", {1.0: "", 1e-3: "m", 1e-6: "u", 1e-9: "n"}, 3)


def hertz(frequency: float, digits: int = 3) -> str:
    """A frequency with the prefix that suits it, such as ``1.5 kHz``."""
    return _prefixed(frequency, "Hz", {1e9: "G", 1e6: "M", 1e3: "k", 1.0: ""}, digits)


def _prefixed(value: float, unit: str, prefixes: dict[float, str], digits: int) -> str:
    rounded = abs(float(f"{value:.{digits}g}"))
    size = next((size for size in prefixes if rounded >= size), min(prefixes))
    return f"{value / size:.{digits}g} {prefixes[size]}{unit}" if value else f"0 {unit}"
