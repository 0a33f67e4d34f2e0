"""The bound on the work of cancelling impulses, counted in multiplications so that no clock decides the output.

Each row has a budget. It falls while the mean work is over the bound, and then things go in the order of their worth:
the solves of bursts in crowded rows, the engine's depth, and last the engine itself, which leaves soft blanking.
"""

from ..gate.gate import ROW

WORK_A_HOP = 380_000  # on average, which takes about 170 FFTs a sample. With half, dense impulses leave up to 5 dB more
FOR_REAL = 4  # times that, for real samples. They come from sound cards and power lines, which are slow
LEAST, FIRST, MOST = 20_000, 400_000, 12_000_000  # for one row. The first is low since a start is busy with learning
# What a support scored, a column set up, and a burst's sample with all passes over it are worth, by their time.
SUPPORT_WORK, COLUMN_WORK, CHAIN_WORK = 23, 18, 250
BURST_WORK = 3 * 40**2  # a sample: three rounds, in which it is coupled with about 40 others
SPARE = 4  # times what is needed, from which a budget also covers bursts that sparks have explained
SAMPLED = 16  # one short event in so many is fitted as a burst on any budget
FEWEST_SUPPORTS, MOST_SUPPORTS = 20, 200  # a sample, before the engine turns greedy. With fewer a blanker does as well
BUDGET_A_SUPPORT = 15_000  # a row's, that pays for one of those where half its samples are searched
FAR_OVER = 1.5  # times the bound
SHORTEST_TRIAL = 8  # hops, whose work says something about the mean


def supports_a_sample(budget: int) -> int:
    return min(max(budget // BUDGET_A_SUPPORT, FEWEST_SUPPORTS), MOST_SUPPORTS)


def searched_samples(budget: int) -> int:
    """Those of a row's events that the engine may search."""
    return ROW * budget // (FEWEST_SUPPORTS * BUDGET_A_SUPPORT)


class Budget:
    def __init__(self, real: bool = False) -> None:
        self._bound = WORK_A_HOP * (FOR_REAL if real else 1)
        self.of_a_row, self.is_moving = FIRST * self._bound // WORK_A_HOP, False

    def update(self, work: int, hops: int) -> None:
        """Near the bound the steps are small, lest they swing. Far over it, work falls more slowly than the budget."""
        if hops >= SHORTEST_TRIAL:
            load = work / hops / self._bound
            cut = load**2 if load > FAR_OVER else max(load**0.7, 0.25)
            self.of_a_row = int(min(max(self.of_a_row / cut, LEAST), MOST))
            is_starved = load < 1 / FAR_OVER and self.of_a_row < FIRST  # it was cut too far, and must not stay there
            self.is_moving = is_starved or (load > FAR_OVER and self.of_a_row > LEAST)
