"""A check before it runs: its cases, and what each may spend."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qnm_plugins.support.seeds import child_seed
from qnm_plugins.validation.results import Panel, Row


class Budget(NamedTuple):
    """One case's random stream, and the factor on its numbers of trajectories and shots."""

    root: np.random.SeedSequence
    effort: float

    def count(self, usual: int) -> int:
        return round(usual * self.effort)

    def seed(self, *key: int) -> int:
        """A seed that every framework accepts."""
        return int(child_seed(self.root, *key).generate_state(1)[0] >> 1)


class Case(NamedTuple):
    """`run` gets the name and the budget, and raises `InputError` if the case does not apply."""

    name: str
    run: Callable[[str, Budget], Sequence[Row]]


class Plan(NamedTuple):
    """`panels` is called after the cases have run."""

    method: str
    cases: Sequence[Case]
    panels: Callable[[], Iterable[Panel]] = tuple
