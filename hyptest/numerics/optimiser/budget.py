"""The bound on the work of one search."""

from dataclasses import dataclass

from hyptest.errors import ConvergenceError

# About a minute on a small problem. Steps are counted, not seconds, so that every machine agrees.
MOST_STEPS = 200_000


@dataclass
class Budget:
    """Counts the steps of all the local searches for one maximum: uphill, and back onto the constraints."""

    spent: int = 0

    def spend(self) -> None:
        self.spent += 1
        if self.spent > MOST_STEPS:
            raise ConvergenceError(
                f"the search reached its limit of {MOST_STEPS:,} steps. Restrictions with kinks or many "
                "branches are slow to search: write them more simply, or test fewer at once"
            )
