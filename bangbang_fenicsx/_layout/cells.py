"""Zones on a place that cannot be drawn. They consist of whole simplices, and the borders move a simplex at a time."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from .._base.arrays import Floats, Ints
from .._data.soup import Soup
from .clusters import cluster
from .search import Layout, Search

_NEIGHBOURS = 12
_ROUNDS = 25
_LEAST_SHARE = 1 / 64
"""Of the simplices that would gain by a move: fewer are not worth a try."""


@dataclass(frozen=True)
class Labelled(Layout):
    """It has no shapes."""

    labels: Ints
    """Of the place's distinct simplices."""


class CellSearch:
    def __init__(self, search: Search, count: int) -> None:
        self._search, self._count, heater = search, count, search.heater
        by_rank = heater.simplices(False)
        centres = np.concatenate(by_rank).mean(axis=1)
        keys = np.round((centres - centres.min(axis=0)) / (np.ptp(centres, axis=0).max() or 1.0), 9)
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        self.corners, self._centres = np.concatenate(by_rank)[first], centres[first]
        self._measures = heater.use_simplices(np.split(numbers, np.cumsum([len(each) for each in by_rank])[:-1]))
        self._near = KDTree(self._centres).query(self._centres, np.arange(min(_NEIGHBOURS, len(first))) + 1)[1]
        links = scipy.sparse.csr_array(
            (
                self._measures[self._near.ravel()],
                self._near.ravel(),
                np.arange(0, self._near.size + 1, self._near.shape[1]),
            )
        )
        self._mean = scipy.sparse.csr_array(links / links.sum(axis=1)[:, None])
        self._grey = self._mean @ (heater.amounts(search.optimum) / self._measures)

    def run(self) -> None:
        search = self._search
        for count in range(1, self._count + 1):
            levels = cluster(self._grey, self._measures, count)
            self._improve(self._fitted(np.abs(self._grey - levels[:, None]).argmin(axis=0)))
            assert search.best is not None
            search.curve.append(search.best.fit.score.rms_deviation)

    def polish(self) -> None:
        """The settings, on a finer mesh."""
        search = self._search
        last, search.best = search.best, None
        assert isinstance(last, Labelled)
        zones = [
            Soup(own, np.ones(own.shape[:2]))
            for own in (self.corners[last.labels == each] for each in np.unique(last.labels))
        ]
        search.offer(replace(last, fit=search.heater.fit_shapes(zones, last.fit.values, search.others, False)))

    def _fitted(self, labels: Ints) -> Labelled:
        search, labels = self._search, np.unique(self._cleaned(labels), return_inverse=True)[1]
        search.say(f"moving the borders of {labels.max() + 1} zones")
        guess = np.bincount(labels, self._grey * self._measures) / np.bincount(labels, self._measures)
        search.offer(layout := Labelled([], search.heater.fit_labels(labels, guess, search.others), labels))
        return layout

    def _cleaned(self, labels: Ints) -> Ints:
        """Each simplex takes its neighbours' majority, and then the zone with the nearest core."""
        labels = (self._mean @ np.eye(labels.max() + 1)[labels]).argmax(axis=1)
        is_core = np.ones(len(labels), bool)
        for label in np.unique(labels) if np.ptp(labels) else ():
            rivals = KDTree(self._centres[labels != label])
            is_core[labels == label] = rivals.query(self._centres[labels == label])[0] >= self._search.feature / 2
        if not is_core.any():
            return np.zeros_like(labels)
        return labels[is_core][KDTree(self._centres[is_core]).query(self._centres)[1]]

    def _improve(self, layout: Labelled) -> None:
        """As in Lloyd's method, along the adjoint's sign. Half as many move after a round that gains nothing."""
        share, gains = 0.5, None
        for _ in range(_ROUNDS):
            if gains is None:
                gains, choices = self._gains(layout)
            if share < _LEAST_SHARE or not (gains > 0).any():
                return
            is_moved = gains >= np.quantile(gains[gains > 0], 1 - share)
            trial = self._fitted(np.where(is_moved, choices, layout.labels))
            layout, gains, share = (trial, None, share) if trial.beats(layout) else (layout, gains, share / 2)

    def _gains(self, layout: Labelled) -> tuple[Floats, Ints]:
        """Of each simplex, for a unit of its measure, if it joined the best of its neighbours' zones. And that zone."""
        heater, values = self._search.heater, layout.fit.values
        slopes = self._mean @ (heater.merit(np.zeros(len(self._measures)))[1] / self._measures)
        rivals = layout.labels[self._near]
        costs = slopes[:, None] * values[rivals] + heater.law.cost(values)[rivals]
        return costs[:, 0] - costs.min(axis=1), rivals[np.arange(len(rivals)), costs.argmin(axis=1)]
