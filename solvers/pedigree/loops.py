"""Animals that are their own ancestors, and the links to cut so that none is.

A pedigree is here an array `parents` of shape (2, n_animals): the sires, then the dams.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from lactara.solvers.arrays import UNKNOWN_PARENT, Flags, Ints
from lactara.solvers.pedigree.order import parents_first

NO_LOOP = -1

# The search for the best links to cut may visit this many links, which takes a few seconds.
# A trial costs as much as _TRIAL_OVERHEAD links before it visits any.
_SEARCH_BUDGET = 50_000_000
_TRIAL_OVERHEAD = 4_000


def find_loops(parents: Ints) -> Ints:
    """Label each animal with its loop, or NO_LOOP. Loops that share an animal share a label."""
    role, animal = np.nonzero(parents != UNKNOWN_PARENT)
    label, looped = _components(animal, parents[role, animal], parents.shape[1])
    loop = np.full(parents.shape[1], NO_LOOP, np.int32)
    loop[animal[looped]] = label[animal[looped]]
    return loop


def links_to_cut(parents: Ints, trusted: Flags) -> Flags:
    """Mark few links whose removal leaves no loop, sparing `trusted` ones where there is a choice.

    The smallest such set is NP-hard to find. Each step takes one cycle and cuts the link of it that leaves
    the fewest links in loops, so a tangle that one cut can undo loses exactly one link. If the search runs
    out of its budget, the links that close the remaining loops in a depth-first walk are cut.
    """
    size = parents.shape[1]
    role, animal = np.nonzero(parents != UNKNOWN_PARENT)
    parent = parents[role, animal]
    cut = np.zeros(parents.shape, np.bool_)
    tangles = _tangles(np.arange(animal.size), animal, parent, size)
    budget = _SEARCH_BUDGET
    while tangles and budget > 0:
        links = tangles.pop()
        members, ends = np.unique(np.concatenate([animal[links], parent[links]]), return_inverse=True)
        tail, head = ends[: links.size], ends[links.size :]
        cycle = _cycle(tail, head, members.size)
        doubtful = cycle[~trusted[role[links[cycle]], animal[links[cycle]]]]
        best, fewest = 0, links.size
        for link in doubtful if doubtful.size else cycle:
            left = _components(np.delete(tail, link), np.delete(head, link), members.size)[1].sum()
            budget -= links.size + _TRIAL_OVERHEAD
            if left < fewest:
                best, fewest = link, left
            if left == 0 or budget <= 0:
                break
        cut[role[links[best]], animal[links[best]]] = True
        if fewest:
            tangles += _tangles(
                np.delete(links, best), np.delete(tail, best), np.delete(head, best), members.size
            )
    if tangles:
        sire, dam = np.where(cut, UNKNOWN_PARENT, parents)
        place = np.argsort(parents_first(sire, dam, np.empty(0, np.int32)))
        cut[role, animal] |= place[parent] >= place[animal]
    return cut


def _graph(tail: Ints, head: Ints, size: int) -> csr_array:
    return csr_array((np.ones(tail.size), (tail, head)), shape=(size, size))


def _components(tail: Ints, head: Ints, size: int) -> tuple[Ints, Flags]:
    """Return each animal's strongly connected component, and which links lie within one."""
    label = connected_components(_graph(tail, head, size), connection="strong")[1]
    return label, label[tail] == label[head]


def _tangles(links: Ints, tail: Ints, head: Ints, size: int) -> list[Ints]:
    """Return the `links` that lie in loops, one array per component."""
    label, looped = _components(tail, head, size)
    if not looped.any():
        return []
    component = label[tail[looped]]
    order = np.argsort(component, kind="stable")
    return np.split(links[looped][order], np.flatnonzero(np.diff(component[order])) + 1)


def _cycle(tail: Ints, head: Ints, size: int) -> Ints:
    """Return the links of a shortest cycle through the first link of a strongly connected graph."""
    before = breadth_first_order(_graph(tail, head, size), head[0])[1]
    following = np.full(size, -1)
    following[tail[0]] = head[0]
    animal = tail[0]
    while animal != head[0]:
        following[before[animal]] = animal
        animal = before[animal]
    return np.flatnonzero(following[tail] == head)
