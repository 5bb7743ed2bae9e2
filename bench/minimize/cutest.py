"""Count evaluations, as `callbacks` does, on CUTEst's convex quadratics with bounds.

They come from S2MPJ, by Gratton and Toint, which the package optiprofiler ships. Its evaluations
are slow, so a quadratic's Hessian and gradient are read once and stand for it.
"""

from functools import partial

import numpy as np
import scipy.optimize
import scipy.sparse
from optiprofiler.problem_libs.s2mpj import s2mpj_load

from bench.datasets import Array
from bench.minimize.counting import Evaluation, Problem, compare

# The arguments that set each problem's size.
SIZES: dict[str, tuple[int, ...]] = {
    **{f"TORSION{kind}": (11,) for kind in "123456ABCDEF"},
    **{f"JNLBRNG{kind}": (23, 23) for kind in "12AB"},
    **{f"OBSTCL{kind}": (23, 23) for kind in ("AE", "AL", "BL", "BM", "BU")},
    **{f"DIAGPQ{kind}": (500,) for kind in "BET"},
    **dict.fromkeys(("BIGGSB1", "CHENHARK", "DEGDIAG", "DEGTRID", "DEGTRID2", "HARKERP2"), (100,)),
    "NOBNDTOR": (11,),
    "PENTDI": (500,),
}


def load(name: str, *sizes: int) -> Problem:
    source = s2mpj_load(name, *sizes)
    x0 = source.x0.clip(source.xl, source.xu)
    rows = None
    if source.m_linear_ub + source.m_linear_eq:
        lower = np.r_[np.full(source.m_linear_ub, -np.inf), source.beq]
        A, upper = np.r_[source.aub, source.aeq], np.r_[source.bub, source.beq]
        rows = scipy.optimize.LinearConstraint(A, lower, upper)
    value, gradient = source.fun(x0), source.grad(x0)
    hessian = scipy.sparse.csr_array(source.hess(x0))

    def fun(x: Array) -> Evaluation:
        change = hessian @ (x - x0)
        return value + (gradient + change / 2) @ (x - x0), gradient + change

    elsewhere = x0 + np.cos(np.arange(len(x0)))
    is_quadratic = np.isclose(fun(elsewhere)[0], source.fun(elsewhere), rtol=1e-9)
    own = fun if is_quadratic else lambda x: (source.fun(x), source.grad(x))
    return Problem(own, x0, source.xl, source.xu, rows=rows)


if __name__ == "__main__":
    compare({name: partial(load, name, *sizes) for name, sizes in SIZES.items()}, __doc__)
