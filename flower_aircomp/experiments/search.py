"""Which places of a grid to try, when there are too few trials for all of them."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence

Place = tuple[int, ...]
"""For each option, an index into its list of values."""
Move = tuple[int, int]
"""An option's position, and the step along its list."""


class Search:
    """Walks from the best place so far along one option at a time, for as long as that gains.

    Where no step gains, it tries the places nearest to the best. Higher scores are better.

    >>> search = Search(sizes=[5, 5], start=(2, 2))
    >>> for _ in range(9):
    ...     row, column = place = search.next_place()
    ...     search.scores[place] = -abs(row - 4) - abs(column - 1)
    >>> search.best
    (4, 1)
    """

    def __init__(self, sizes: Sequence[int], start: Place) -> None:
        self.scores: dict[Place, float] = {}
        self._sizes = sizes
        self._start = start
        self._moves = [(option, step) for option in range(len(sizes)) for step in (-1, 1)]
        self._last_moves: dict[Place, Move] = {}
        """By place, the move that led to it."""

    @property
    def best(self) -> Place:
        """The place of the highest score. Of equal ones it is the nearest to the start."""
        return best_of(self.scores, self._start)

    def next_place(self) -> Place | None:
        """Return the place to try next, or None if all have their score."""
        if not self.scores:
            return self._start
        best = self.best
        losses = Counter[Move]()
        for place, move in self._last_moves.items():
            origin = _moved(place, (move[0], -move[1]))
            has_gained = self.scores[place] > self.scores[origin]
            losses[(move[0], -move[1]) if has_gained else move] += 1
        moves = sorted(self._moves, key=lambda m: (m != self._last_moves.get(best), losses[m]))
        for move in moves:
            place = _moved(best, move)
            if self._holds(place) and place not in self.scores:
                self._last_moves[place] = move
                return place
        return next((place for place in self._around(best) if place not in self.scores), None)

    def _holds(self, place: Place) -> bool:
        return all(0 <= index < size for index, size in zip(place, self._sizes, strict=True))

    def _around(self, centre: Place) -> Iterator[Place]:
        """Yield all places, the nearest to `centre` first."""
        seen = {centre}
        waiting = deque([centre])
        while waiting:
            place = waiting.popleft()
            yield place
            neighbours = [_moved(place, move) for move in self._moves]
            waiting += [near for near in neighbours if self._holds(near) and near not in seen]
            seen.update(neighbours)


def best_of(scores: Mapping[Place, float], start: Place) -> Place:
    """Return the place of the highest score. Of equal ones it is the nearest to `start`."""
    return max(
        sorted(scores), key=lambda place: (scores[place], -math.dist(place, start)), default=start
    )


def _moved(place: Place, move: Move) -> Place:
    option, step = move
    return (*place[:option], place[option] + step, *place[option + 1 :])
