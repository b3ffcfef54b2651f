"""Relationships from their definition. Parents come before their offspring, and -1 is unknown."""

import numpy as np


def tabular_relationship(sire, dam):
    """Return A: an animal's relationship with an older one is the mean of its parents'."""
    relationship = np.eye(len(sire))
    for animal, parents in enumerate(zip(sire, dam, strict=True)):
        for parent in parents:
            if parent >= 0:
                relationship[animal, :animal] += relationship[parent, :animal] / 2
        relationship[:animal, animal] = relationship[animal, :animal]
        if min(parents) >= 0:
            relationship[animal, animal] += relationship[parents] / 2
    return relationship


def gene_flow(sire, dam):
    """Return T: the share of each animal's genes (rows) expected from each ancestor (columns)."""
    flow = np.eye(len(sire))
    for animal, parents in enumerate(zip(sire, dam, strict=True)):
        for parent in parents:
            if parent >= 0:
                flow[animal] += flow[parent] / 2
    return flow
