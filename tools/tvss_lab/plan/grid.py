"""Sums by place, in bounded memory: the cells grow as the tracks spread."""

from __future__ import annotations

import numpy as np

from tvss_lab.plan.geometry import Array

_WAITING = 50_000  # samples


class Grid:
    """Each cell keeps the sum of its samples' weights, and the whole of its heaviest sample.

    A sample is a row that starts with a place. The first of its weights says how heavy it is.
    """

    def __init__(self, size: float, most_cells: int) -> None:
        self.size = size  # metres
        self._most_cells = most_cells
        self._samples: list[Array] = []
        self._weights: list[Array] = []
        self._waiting = 0

    def add(self, samples: Array, weights: Array) -> None:
        self._samples.append(samples)
        self._weights.append(weights)
        self._waiting += len(samples)
        if self._waiting > _WAITING:
            self.cells()

    def cells(self) -> tuple[Array, Array]:
        """Each one's sample and weights."""
        samples, weights = self._merge(np.concatenate(self._samples), np.concatenate(self._weights))
        while len(samples) > self._most_cells:
            self.size *= 2
            samples, weights = self._merge(samples, weights)
        self._samples, self._weights, self._waiting = [samples], [weights], 0
        return samples, weights

    def _merge(self, samples: Array, weights: Array) -> tuple[Array, Array]:
        cubes = samples[:, :3] // self.size
        order = np.lexsort((-weights[:, 0], *cubes.T))
        firsts = np.flatnonzero(np.append(True, np.diff(cubes[order], axis=0).any(axis=1)))
        return samples[order[firsts]], np.add.reduceat(weights[order], firsts)
