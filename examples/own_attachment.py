"""An attachment of your own: a lift whose ride costs more when it has to change direction."""

import sys
from collections.abc import Iterator

import mptp

FLOORS = {"home": 0, "lab": 3, "archive": -1, "roof": 5}
Cabin = tuple[int, int]  # its floor and its last direction. The search keeps this state for you.


class Lift:
    def initial_state(self) -> Cabin:
        return 0, 1

    def lower_bound(self, call: mptp.Call, state: Cabin | None) -> float:
        return 0 if state is None else abs(FLOORS[call.args[-1]] - state[0])

    def outcomes(self, call: mptp.Call, state: Cabin) -> Iterator[mptp.Outcome[Cabin]]:
        floor, direction = state
        target = FLOORS[call.args[-1]]  # the call is (triggered ?from ?to)
        if target != floor:  # yielding nothing says that the call is infeasible
            wanted = 1 if target > floor else -1
            cost = abs(target - floor) + (0 if wanted == direction else 2)
            yield mptp.Outcome({"external": cost}, (target, wanted))


if __name__ == "__main__":
    print(mptp.solve(sys.argv[1], sys.argv[2], attachment=Lift()))
