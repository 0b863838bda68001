"""What the rest of the package asks of a device: settings, controls and channels, all cached."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from qnm_plugins.channels.channel import Channel, depolarizing
from qnm_plugins.channels.control import Control, Noise, QubitNoise, duration_of
from qnm_plugins.channels.incoherent import incoherent_error
from qnm_plugins.channels.relaxation import relaxation
from qnm_plugins.channels.sequence import second_order
from qnm_plugins.device.accuracy import AccuracyMonitor
from qnm_plugins.device.compiler import one_qubit_control, playable_steps, two_qubit_control
from qnm_plugins.device.entanglers.settings import gate_noise
from qnm_plugins.device.gates import Gate
from qnm_plugins.device.pulses import play_one, play_two
from qnm_plugins.device.settings import (
    MODELS,
    PAIR_KEYS,
    QUBIT_KEYS,
    FrozenMap,
    PairSettings,
    QubitSettings,
    overridden,
)
from qnm_plugins.device.steps import Entangle, Pulse, Step, checked_steps
from qnm_plugins.support.cache import BoundedCache
from qnm_plugins.support.checks import one_of
from qnm_plugins.support.errors import InputError

# The most segments that each cache holds, counting ten more for each entry.
_CACHED_SEGMENTS = 100_000


class Engine:
    """The working side of one `Device`, built from its checked settings."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._shared = settings["shared_dephasing"], settings["shared_amplitude"]
        self._qubits: list[QubitSettings] = []
        self._pairs: list[PairSettings] = []
        # Qubits and pairs with equal settings share an index, and so their channels.
        self._qubit_index = _resolve(settings, "qubits", QUBIT_KEYS, QubitSettings, self._qubits)
        self._pair_index = _resolve(settings, "pairs", PAIR_KEYS, PairSettings, self._pairs)
        for (a, b), index in list(self._pair_index.items()):
            self._pair_index.setdefault((b, a), index)
        self._controls = BoundedCache[Control](_CACHED_SEGMENTS, lambda control: len(control) + 10)
        self._channels = BoundedCache[tuple[Channel, int]](_CACHED_SEGMENTS, lambda e: e[1] + 10)
        self._monitor = AccuracyMonitor()

    def qubit(self, qubit: int) -> QubitSettings:
        return self._qubits[self._qubit_index.get(qubit, 0)]

    def pair(self, first: int, second: int) -> PairSettings:
        return self._pairs[self._pair_index.get((first, second), 0)]

    def profile(self, qubits: tuple[int, ...]) -> Hashable:
        """A key that is equal for qubits, or ordered pairs, whose settings are all equal."""
        index = self._qubit_index
        if len(qubits) == 1:
            return index.get(qubits[0], 0)
        return index.get(qubits[0], 0), index.get(qubits[1], 0), self._pair_index.get(qubits, 0)

    def noise(self, qubits: tuple[int, ...]) -> Noise:
        """The processes on one qubit, or on a pair with its coupling."""
        own = [
            QubitNoise(s.dephasing, s.amplitude, s.cross_spectrum) for s in map(self.qubit, qubits)
        ]
        if len(qubits) == 1:
            return Noise(tuple(own), *self._shared)
        pair = self.pair(*qubits)
        return Noise(tuple(own), *self._shared, pair.coupling_amplitude, gate_noise(pair.entangler))

    def compile(self, gate: Gate, qubits: tuple[int, ...]) -> Control:
        """The control for a gate. Its ideal unitary is the gate, up to a global phase."""

        def build() -> Control:
            settings = [self.qubit(qubit) for qubit in qubits]
            try:
                if len(qubits) == 1:
                    return one_qubit_control(gate, settings[0])
                return two_qubit_control(gate, settings, self.pair(*qubits))
            except InputError as error:
                where = " and ".join(map(str, qubits))
                name = gate.name or "a gate"
                raise InputError(f"Cannot play {name} on qubit {where}: {error}") from None

        return self._controls.get((gate, self.profile(qubits)), build)

    def play(self, steps: Iterable[Step], qubits: tuple[int, ...]) -> tuple[Control, int]:
        """The control for a user's steps, and how many gates they count as in `background`."""
        checked = checked_steps("steps", steps, len(qubits))
        gates = sum(isinstance(step, Pulse | Entangle) for step in checked)
        if len(qubits) == 1:
            return play_one(checked, self.qubit(qubits[0])), gates
        settings, pair = [self.qubit(qubit) for qubit in qubits], self.pair(*qubits)
        return play_two(playable_steps(checked, settings, pair), settings, pair), gates

    def gate_channel(self, gate: Gate, qubits: tuple[int, ...]) -> Channel:
        """The error of one gate alone. That of a virtual Z is the identity."""
        control = self.compile(gate, qubits)
        played = len(qubits) == 2 or any(s.drives[0] != (0, 0, 0) for s in control)
        return self.channel(control, qubits, gates=int(played))

    def channel(
        self, control: Control, qubits: tuple[int, ...], *, gates: int, model: str | None = None
    ) -> Channel:
        """The whole error after the control: spectra, T1 and extra errors, then the model."""
        if model is None:
            model = (self.qubit(*qubits) if len(qubits) == 1 else self.pair(*qubits)).model
        chosen = one_of("model", model, MODELS)
        return self._channels.get(
            (control, self.profile(qubits), gates, chosen),
            lambda: (self._channel(control, qubits, gates, chosen), len(control)),
        )[0]

    def background(
        self, control: Control, qubits: tuple[int, ...], *, gates: int
    ) -> Channel | None:
        """All the error that a sampler does not draw from its trajectories, or `None` for none.

        That is what has no memory in modelled gates, and then `t1_and_extra`.
        """
        later = self.t1_and_extra(control, qubits, gates=gates)
        if len(qubits) == 2 and (
            rest := incoherent_error(control, self.noise(qubits), with_carrier=True)
        ):
            return rest.channel if later is None else rest.channel.then(later)
        return later

    def t1_and_extra(
        self, control: Control, qubits: tuple[int, ...], *, gates: int
    ) -> Channel | None:
        """T1 during the control and the extra error of so many gates, or `None` for neither."""
        channel = None
        t1 = tuple(self.qubit(qubit).t1 for qubit in qubits)
        if any(t1) and duration_of(control):
            channel = relaxation(control, t1)
        single = len(qubits) == 1
        error = (
            self.qubit(*qubits).one_qubit_error if single else self.pair(*qubits).two_qubit_error
        )
        if error and gates:
            most = 1 - 0.5 ** len(qubits)
            if error < most:
                error = -most * math.expm1(gates * math.log1p(-error / most))
            extra = depolarizing(len(qubits), error)
            channel = extra if channel is None else channel.then(extra)
        return channel

    def _channel(
        self, control: Control, qubits: tuple[int, ...], gates: int, model: str
    ) -> Channel:
        noise = self.noise(qubits)
        result = second_order(control, noise, secular=model == "nc")
        rest = incoherent_error(control, noise) if len(qubits) == 2 else None
        self._monitor.check(control, noise, result, rest)
        channel = result.channel
        if model == "depolarizing-gamma1":
            # For one pulse the exponent is Γ₁.
            most = 1 - 0.5 ** len(qubits)
            exponent = 1.5 * result.dephasing_error / most
            channel = depolarizing(len(qubits), -most * math.expm1(-exponent))
        if rest is not None:
            channel = channel.then(rest.channel)
        if (later := self.t1_and_extra(control, qubits, gates=gates)) is not None:
            channel = channel.then(later)
        if model == "pauli":
            return channel.twirled()
        if model.startswith("depolarizing"):
            return depolarizing(len(qubits), channel.average_gate_error, channel.leakage)
        return channel


def _resolve(
    settings: Mapping[str, Any], name: str, keys: tuple[str, ...], kind: type, distinct: list[Any]
) -> dict[Any, int]:
    """Fills `distinct`, the device's own settings first, and gives each override's index in it."""
    base = {key: settings[key] for key in keys}
    distinct.append(kind(**base))
    known, indices = {distinct[0]: 0}, {}
    for where, changes in settings[name].items():
        times = FrozenMap({**base["gate_times"], **changes.get("gate_times", {})})
        try:
            resolved = kind(**overridden(base, {**changes, "gate_times": times}))
        except InputError as error:
            raise InputError(f"In {name}[{where}]: {error}") from None
        indices[where] = known.setdefault(resolved, len(distinct))
        if indices[where] == len(distinct):
            distinct.append(resolved)
    return indices
