"""Uniform random sampling: the baseline that every search must beat."""

from algorithms.base import Algorithm, Request


class RandomSearch(Algorithm):
    """Calls every evaluator on independent random designs."""

    def ask(self) -> Request | None:
        if not self.history.affords():
            return None
        x = self.history.distinct(self.space.uniform(1, self.rng)[0], self.rng)
        return None if x is None else Request(x, reason="random design")
