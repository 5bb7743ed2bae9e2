# The extension's interface, the same for every instruction set.
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from ._input.reals import Floats

_Fields = dict[str, Any]

class Matrix:
    @staticmethod
    def dense(array: NDArray[Any], /) -> Matrix: ...
    @staticmethod
    def sparse(
        values: NDArray[Any],
        positions: NDArray[Any],
        starts: NDArray[Any],
        rows: int,
        cols: int,
        by_columns: bool,
        name: str,
        /,
    ) -> Matrix: ...
    @staticmethod
    def blocks(
        rows: int,
        cols: int,
        dense: Matrix | None,
        dense_columns: list[int],
        factors: Sequence[tuple[Any, ...]],
        sparse: Matrix | None,
        /,
    ) -> Matrix: ...
    @property
    def shape(self) -> tuple[int, int]: ...

class Table:
    @staticmethod
    def local(
        matrix: Matrix,
        targets: Floats,
        weights: Floats,
        offsets: Floats,
        matrix_name: str,
        target_name: str,
        first_row: int,
        /,
    ) -> Table: ...
    @staticmethod
    def remote(
        client: object, features: int, clusterings: list[int], matrix_name: str, target_name: str, /
    ) -> Table: ...
    @property
    def features(self) -> int: ...
    @property
    def clusterings(self) -> list[int]: ...
    def cluster(self, codes: NDArray[Any], /) -> None: ...
    def absorb(self, codes: NDArray[Any], levels: int, /) -> None: ...
    def respond(self, targets: Floats, /) -> None: ...
    def describe(
        self,
        starts: Floats,
        stops: Floats,
        strata: NDArray[Any],
        repeats: Floats,
        trials: Floats,
        /,
    ) -> None: ...
    def serve(self, request: tuple[Any, ...], /) -> Floats: ...

class Mirror:
    @staticmethod
    def euclidean() -> Mirror: ...
    @staticmethod
    def quadratic(H: Floats, /) -> Mirror: ...
    @staticmethod
    def operators(solve: object, multiply: object, size: int, /) -> Mirror: ...
    @staticmethod
    def entropy() -> Mirror: ...
    @staticmethod
    def burg() -> Mirror: ...
    @staticmethod
    def diagonal(d: Floats, /) -> Mirror: ...
    @staticmethod
    def norm_polynomial(coefficients: Sequence[float], powers: Sequence[float], /) -> Mirror: ...
    @staticmethod
    def symmetrized_logistic() -> Mirror: ...
    @staticmethod
    def custom(adapter: object, /) -> Mirror: ...
    def check_size(self, size: int, /) -> None: ...
    def value(self, x: Floats, /) -> float: ...
    def gradient(self, x: Floats, /) -> Floats: ...
    def conjugate_gradient(self, dual: Floats, /) -> Floats | None: ...
    def divergence(self, x: Floats, y: Floats, /) -> float: ...

class Penalty:
    @staticmethod
    def group_l1(lam: float, groups: Sequence[Sequence[int]], /) -> Penalty: ...
    @staticmethod
    def bounded_elastic_net(l1: Floats, l2: Floats, lower: Floats, upper: Floats, /) -> Penalty: ...
    @staticmethod
    def simplex() -> Penalty: ...
    @staticmethod
    def custom(adapter: object, /) -> Penalty: ...
    def check_size(self, size: int, /) -> None: ...
    def value(self, x: Floats, /) -> float: ...
    def prox(self, v: Floats, step: float, /) -> Floats: ...

class Objective:
    @staticmethod
    def linear(
        A: Matrix, b: Floats, logistic_mu: float | None, threads: int, checked: bool, once: bool, /
    ) -> Objective: ...
    @staticmethod
    def quartic(
        A: Matrix, B: Matrix, C: Matrix, b: Floats, threads: int, checked: bool, /
    ) -> Objective: ...
    def __call__(self, x: Floats, /) -> tuple[float, Floats]: ...

def minimize(
    fun: Callable[[Floats], tuple[float, Floats]],
    x0: Floats,
    settings: object,
    penalty: Penalty | None,
    mu: float,
    rows: tuple[Any, Floats, Floats] | None,
    max_nfev: int | None,
    /,
) -> _Fields: ...
def solve_logistic(table: Table, mu: float, x0: Floats | None, settings: object, /) -> _Fields: ...
def solve_lasso(table: Table, lam: float, x0: Floats | None, settings: object, /) -> _Fields: ...
def solve_glm(
    table: Table, model: object, x0: Floats | None, settings: object, /
) -> tuple[_Fields, int, int]: ...
def solve_blocks(
    table: Table,
    model: object,
    groupings: list[Any],
    smooths: list[Any],
    reml: bool | None,
    is_additive: bool,
    settings: object,
    /,
) -> tuple[_Fields, list[Any], list[Any], float, bool, Floats, tuple[Any, ...]]: ...
def solve_mixture(
    L: Matrix, weights: Floats, x0: Floats | None, settings: object, /
) -> _Fields: ...
def scores(
    loss: object, measure: int, table: Table, predictors: Floats, thetas: Floats, /
) -> Floats: ...
def multiply(X: Matrix, coefs: Floats, first_row: int, threads: int, /) -> Floats: ...
def residuals(
    loss: object, table: Table, predictors: Floats, threads: int, /
) -> tuple[Floats, Floats, Floats, float]: ...
def inspect(
    table: Table,
    loss: object,
    intercept: bool,
    penalty_factor: Floats,
    x: Floats,
    aspect: int,
    threads: int,
    /,
) -> tuple[list[int], Floats, Floats, Floats, list[Floats]]: ...
def quadratic_forms(X: Matrix, V: Floats, threads: int, /) -> Floats: ...
def checksum(values: NDArray[Any], /) -> int: ...
def recode(codes: NDArray[Any], places: NDArray[Any], /) -> NDArray[Any]: ...
def number_keys(keys: NDArray[Any], /) -> tuple[NDArray[Any], NDArray[Any]]: ...
def tally(codes: NDArray[Any], levels: int, /) -> list[int]: ...
def timed_jobs(call: Callable[[], object], /) -> list[list[float]]: ...
def means(loss: object, predictors: Floats, /) -> Floats: ...
def require_memory(doubles: float, what: str, /) -> None: ...
def glm_path(
    table: Table,
    model: object,
    alphas: Floats,
    count: int,
    ratio: float | None,
    baselines: bool,
    measures: bool,
    settings: object,
    on_point: Callable[[int, float, _Fields, int, int], None],
    /,
) -> float: ...

families: list[dict[str, Any]]
