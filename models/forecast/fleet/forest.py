"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006), quick enough to grow at start-up.

Growing them when a model is opened lets one model serve any end-of-life threshold.
"""

import numpy as np
from numpy.typing import NDArray

from models.kernels.jit import Floats, kernel
from models.kernels.rng import Rng, new_rng, uniform

_TREES = 100
_LEAST_LEAF = 2
_TRIES = 14

_Links = NDArray[np.int32]
_FEATURE, _LEFT, _START, _STOP = range(4)


class Forest:
    def __init__(self, features: Floats, target: Floats) -> None:
        """`features` is (rows, features) and `target` (rows,)."""
        rows = target.size
        nodes = 2 * rows // _LEAST_LEAF + 1
        self._links = np.zeros((_TREES, nodes, 4), np.int32)
        self._cuts = np.zeros((_TREES, nodes), np.float32)
        self._order = np.tile(np.arange(rows, dtype=np.int32), (_TREES, 1))
        self.importance = np.zeros(features.shape[1])
        """The variance that the cuts on each feature explain."""
        columns, rng = np.ascontiguousarray(features.T), new_rng(0, "forest")
        for links, cuts, order in zip(self._links, self._cuts, self._order, strict=True):
            _grow(columns, target, links, cuts, order, self.importance, rng)

    def neighbours(self, features: Floats) -> Floats:
        """A weight for each row, summing to 1, by the leaves that it shares with `features`."""
        return _neighbours(self._links, self._cuts, self._order, features)


@kernel
def _grow(
    columns: Floats,
    target: Floats,
    links: _Links,
    cuts: NDArray[np.float32],
    order: _Links,
    importance: Floats,
    rng: Rng,
) -> None:
    """A node's rows lie together in `order`, as its children do. A leaf's `_LEFT` is 0."""
    links[0, _STOP] = target.size
    node, nodes = 0, 1
    while node < nodes:
        start, stop = links[node, _START], links[node, _STOP]
        feature, cut, gain = _best_cut(columns, target, order[start:stop], rng)
        if feature >= 0:
            importance[feature] += gain
            middle = start
            for i in range(start, stop):
                if columns[feature, order[i]] <= cut:
                    order[i], order[middle] = order[middle], order[i]
                    middle += 1
            links[node, _FEATURE], links[node, _LEFT], cuts[node] = feature, nodes, cut
            links[nodes, _START], links[nodes, _STOP] = start, middle
            links[nodes + 1, _START], links[nodes + 1, _STOP] = middle, stop
            nodes += 2
        node += 1


@kernel
def _best_cut(columns: Floats, target: Floats, rows: _Links, rng: Rng) -> tuple[int, float, float]:
    """Of some random cuts, the one that explains most, and how much; feature -1 if none will do."""
    best, best_cut, best_gain = -1, 0.0, -1.0
    if rows.size < 2 * _LEAST_LEAF:
        return best, best_cut, 0.0
    total = 0.0
    for row in rows:
        total += target[row]
    for _ in range(_TRIES):
        feature = int(uniform(rng) * columns.shape[0])
        low = high = columns[feature, rows[0]]
        for row in rows:
            low, high = min(low, columns[feature, row]), max(high, columns[feature, row])
        cut = low + uniform(rng) * (high - low)
        left, left_total = 0, 0.0
        for row in rows:
            goes_left = columns[feature, row] <= cut
            left += goes_left
            left_total += goes_left * target[row]
        if _LEAST_LEAF <= left <= rows.size - _LEAST_LEAF:
            gain = left_total**2 / left + (total - left_total) ** 2 / (rows.size - left)
            if gain > best_gain:
                best, best_cut, best_gain = feature, cut, gain
    return best, best_cut, max(best_gain - total**2 / rows.size, 0.0)


@kernel
def _neighbours(
    links: _Links, cuts: NDArray[np.float32], order: _Links, features: Floats
) -> Floats:
    weights = np.zeros(order.shape[1])
    for tree in range(links.shape[0]):
        node = 0
        while links[tree, node, _LEFT]:
            goes_right = features[links[tree, node, _FEATURE]] > cuts[tree, node]
            node = links[tree, node, _LEFT] + goes_right
        start, stop = links[tree, node, _START], links[tree, node, _STOP]
        for i in range(start, stop):
            weights[order[tree, i]] += 1.0 / ((stop - start) * links.shape[0])
    return weights
