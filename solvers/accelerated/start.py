"""Solutions from which an iteration starts, and what the solve that found them learnt of its equations."""

from typing import NamedTuple, Protocol

import numpy as np

from lactara.solvers.arrays import Floats, Singles
from lactara.solvers.model import Model
from lactara.solvers.problem import Conditioning


class Start(NamedTuple):
    """Single precision halves the memory, and is far closer than any start needs to be."""

    fixed: Floats  # (n_fixed_rows, traits), without NaN
    genetic: Singles  # (n_groups_and_animals, genetic coefficients)
    conditioning: Conditioning


class Keeper(Protocol):
    """Keeps a solve's progress, so that another can go on from it."""

    def due(self) -> bool: ...

    def keep(self, start: Start, iteration: int) -> None: ...


def to_canonical(model: Model, transform: Floats) -> Floats:
    """Return M with ã = a M, where a = V ã and `transform` is V."""
    deviation = np.sqrt(np.diag(model.genetic))
    scale = 1 / np.where(deviation > 0, deviation, 1.0)[:, None]
    return scale * np.linalg.pinv(scale * transform[model.genetic_places], rtol=1e-10).T
