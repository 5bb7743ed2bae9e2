"""Count evaluations, as `callbacks` does, on sums of fourth powers far from their minima."""

from functools import partial
from itertools import product

from bench.minimize.callbacks import fourth_power
from bench.minimize.counting import compare

PROBLEMS = {
    f"{n}x{d}-rho-{rho}-from-{start}": partial(fourth_power, n, d, rho, float(start))
    for (n, d), rho, start in product([(40, 10), (200, 50), (150, 100)], [0.0, 0.8], [3, 1000])
}

if __name__ == "__main__":
    compare(PROBLEMS, __doc__)
