"""What is due when, in virtual time."""

import heapq
import itertools
import math
from collections.abc import Callable


class Agenda:
    """Runs actions in order of time, and tells `pass_time` of every stretch between two."""

    def __init__(self, pass_time: Callable[[float], None]) -> None:
        self.now_s = 0.0
        self.next_s = math.inf  # when the first action is due
        self._pass_time = pass_time
        self._events: list[tuple[float, int, Callable[[], None]]] = [(math.inf, 0, lambda: None)]
        self._order = itertools.count(1)

    def at(self, time_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), action))
        self.next_s = self._events[0][0]

    def every(self, period_s: float, action: Callable[[], None], first_s: float = 0) -> None:
        def repeat() -> None:
            self.at(self.now_s + period_s, repeat)
            action()

        self.at(first_s or period_s, repeat)

    def run_next(self) -> None:
        time_s, _, action = heapq.heappop(self._events)
        self.next_s = self._events[0][0]
        self.move_to(time_s)
        action()

    def move_to(self, time_s: float) -> None:
        """Lets time pass. No event may be due before `time_s`."""
        if time_s > self.now_s:
            self._pass_time(time_s - self.now_s)
            self.now_s = time_s
