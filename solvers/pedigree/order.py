"""Orders in which every animal follows its ancestors."""

import numpy as np
from numpy.typing import NDArray

from lactara.solvers.arrays import UNKNOWN_PARENT, Ints
from lactara.solvers.compiled import kernel


def checked_parents(sire: Ints, dam: Ints) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return both arrays as the kernels take them. Kernels check no index, so it is done here."""
    if sire.ndim != 1 or sire.shape != dam.shape:
        raise ValueError(f"sire and dam must be vectors of one length, not {sire.shape} and {dam.shape}")
    for parent in (sire, dam):
        if parent.size and (parent.min() < UNKNOWN_PARENT or parent.max() >= parent.size):
            raise ValueError(f"a parent must be {UNKNOWN_PARENT} or an index below {parent.size}")
    return np.require(sire, np.int32, ["C", "W"]), np.require(dam, np.int32, ["C", "W"])


def parents_first(sire: Ints, dam: Ints, priority: Ints) -> NDArray[np.int32]:
    """Order all animals depth-first: those of `priority`, then the others, each after its ancestors.

    An animal thus stands close to the ancestors that it is the first to need. In a pedigree with loops
    every animal still appears once, and the links that close the loops point forward.
    """
    sire, dam = checked_parents(sire, dam)
    if priority.size and (priority.min() < 0 or priority.max() >= sire.size):
        raise ValueError(f"priority must hold indices below {sire.size}")
    roots = np.concatenate([priority.astype(np.int32), np.arange(sire.size, dtype=np.int32)])
    order, stack = np.empty_like(sire), np.empty_like(sire)
    list_ancestry(roots, sire, dam, np.zeros(sire.size, np.bool_), stack, order, 0)
    return order


@kernel
def list_ancestry(
    roots: Ints, sire: Ints, dam: Ints, seen: NDArray[np.bool_], stack: Ints, listed: Ints, count: int
) -> int:
    """Append to `listed[:count]` the roots and their ancestors not yet `seen`, parents first.

    Returns the new count. All arrays but `roots` have shape (n_animals,); `stack` is work space.
    """
    for root in roots:
        if seen[root]:
            continue
        seen[root] = True
        stack[0] = root
        depth = 0
        while depth >= 0:
            animal = stack[depth]
            parent = sire[animal]
            if parent == UNKNOWN_PARENT or seen[parent]:
                parent = dam[animal]
            if parent == UNKNOWN_PARENT or seen[parent]:
                listed[count] = animal
                count += 1
                depth -= 1
            else:
                seen[parent] = True
                depth += 1
                stack[depth] = parent
    return count
