"""A task graph that runs many times, on whichever scheduler the user has chosen."""

from __future__ import annotations

import copy
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask
import dask.array as da
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.sizeof import sizeof
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef

Key = Any

# A merge holds this many replies at once, and a reply may be a Hessian.
_FAN_IN = 8
# Smaller data costs less to send again than to track.
_SMALL_BYTES = 1024


def _unique_name(label: str) -> str:
    return f"{label}-{uuid.uuid4().hex}"


def name_of(key: Key) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def refer(keys: Iterable[Key]) -> Any:
    """An argument that reaches its task as the list of these keys' results."""
    return List(*map(TaskRef, keys))


def chain(lists: list[list[Any]]) -> list[Any]:
    return [item for items in lists for item in items]


def _same(value: Any) -> Any:
    return value


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """Bad input comes back as a value. Raised, the fastest block's error would win."""
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        return error.with_traceback(None)


def _merge(merge: Callable[[list[Any]], Any], parts: list[Any]) -> Any:
    errors = [part for part in parts if isinstance(part, Exception)]
    return errors[0] if errors else attempt(merge, parts)


def _cull(tasks: dict[Key, Any], keys: list[Key]) -> tuple[dict[Key, Any], dict[Key, list[Key]]]:
    """The tasks that `keys` need, and what each of those needs directly."""
    return dask.optimization.cull(tasks, keys)  # type: ignore[no-untyped-call, no-any-return]


def _free_bytes(client: Any) -> float:
    if client is None:
        try:
            import psutil  # type: ignore[import-untyped, unused-ignore]
            from distributed.system import MEMORY_LIMIT
        except ImportError:
            return 0
        return float(min(MEMORY_LIMIT, psutil.virtual_memory().available))
    info = client.scheduler_info()
    free = [
        max((worker["memory_limit"] or 0) - worker["metrics"].get("memory", 0), 0)
        for worker in info["workers"].values()
    ]
    # Some versions describe only the first few workers.
    return float(sum(free) / max(len(free), 1) * info.get("n_workers", len(free)))


class Graph:
    def __init__(self) -> None:
        self.tasks: dict[Key, Any] = {}
        self._annotations: dict[str, Any] = {}
        self._get: Any = dask.base.get_scheduler(cls=da.Array)  # type: ignore[no-untyped-call]
        owner = getattr(self._get, "__self__", None)
        self._client: Any = owner if hasattr(owner, "scheduler_info") else None

    def include(self, collection: Any) -> Any:
        """The keys of a collection's blocks, nested as the blocks are.

        Optimized one by one, X and y would each repeat the work that they share. After a shuffle
        their rows could then come in different orders.
        """
        tasks = collection.__dask_graph__()
        self.tasks.update(tasks)
        for key, task in tasks.items():
            # DataFrame.loc makes aliases that bear their target's key, and fusion loses those.
            if isinstance(task, GraphNode) and task.key != key and task.key in task.dependencies:
                self.alias(key, task.key)
        for layer in getattr(tasks, "layers", {}).values():
            if layer.annotations:
                self._annotations |= dict.fromkeys(map(name_of, layer), layer.annotations)
        return collection.__dask_keys__()

    def copy(self) -> Graph:
        twin = copy.copy(self)
        twin.tasks = dict(self.tasks)
        return twin

    def annotated(self, tasks: dict[Key, Any]) -> Any:
        """The tasks with their collections' annotations, which only a graph of layers can hold."""
        if not self._annotations:
            return tasks
        layers: dict[str, dict[Key, Any]] = {}
        below: dict[str, set[str]] = {}
        for key, needs in _cull(tasks, list(tasks))[1].items():
            name = name_of(key)
            layers.setdefault(name, {})[key] = tasks[key]
            below.setdefault(name, set()).update(set(map(name_of, needs)) - {name})
        return HighLevelGraph(
            {
                name: MaterializedLayer(layer, self._annotations.get(name))
                for name, layer in layers.items()
            },
            below,
        )

    def add(self, label: str, calls: Iterable[tuple[Any, ...]]) -> list[Key]:
        """A task for each (function, *arguments)."""
        name = _unique_name(label)
        tasks = {(name, i): Task((name, i), *call) for i, call in enumerate(calls)}
        self.tasks.update(tasks)
        return list(tasks)

    def alias(self, key: Key, target: Key) -> None:
        self.tasks[key] = Task(key, _same, TaskRef(target))

    def add_data(self, values: Sequence[Any]) -> list[Key]:
        name = _unique_name("data")
        nodes = {(name, i): DataNode((name, i), value) for i, value in enumerate(values)}
        self.tasks.update(nodes)
        return list(nodes)

    def narrow(self, keys: list[Key]) -> None:
        """Keeps only what `keys` need, which also frees the results that they do not."""
        self.tasks = _cull(self.tasks, keys)[0]

    def needs(self, keys: list[Key]) -> dict[Key, list[Key]]:
        """The direct dependencies of `keys`, and of all that they depend on."""
        return _cull(self.tasks, keys)[1]

    def send_data(self) -> None:
        """Moves arrays that are embedded in the graph to the workers, or each run would."""
        if self._client is None:
            return
        values = {
            key: task.value if isinstance(task, DataNode) else task
            for key, task in self.tasks.items()
        }
        # A file's handle has a shape too, but no size to speak of.
        self._submit(
            [k for k, v in values.items() if hasattr(v, "shape") and sizeof(v) > _SMALL_BYTES]
        )

    def has_room(self, size: float) -> bool:
        in_process = self._get in (dask.threaded.get, dask.local.get_sync)
        if self._client is None and not in_process:
            return False
        return bool(size < dask.config.get("aamd.cache-fraction", 0.25) * _free_bytes(self._client))

    def persist(self, keys: list[Key]) -> None:
        if self._client is not None:
            self._submit(keys)
        elif keys:
            values = self._get(self.tasks, keys)
            self.tasks.update({k: DataNode(k, v) for k, v in zip(keys, values, strict=True)})

    def _submit(self, keys: list[Key]) -> None:
        """Unlike scattered data, these results can be computed again if their worker dies."""
        if keys:
            futures = self._client.get(self.annotated(_cull(self.tasks, keys)[0]), keys, sync=False)
            self.tasks.update(zip(keys, futures, strict=True))

    def reduce(
        self,
        function: Callable[..., Any],
        calls: Iterable[tuple[Any, ...]],
        merge: Callable[[list[Any]], Any],
    ) -> Any:
        """Merges each `function(*call)` up a tree of a fixed shape, so that the bits repeat."""
        tasks = dict(self.tasks)
        name = _unique_name(function.__name__.strip("_"))
        level = [Task((name, i), attempt, function, *call) for i, call in enumerate(calls)]
        while len(level) > 1:
            tasks.update((task.key, task) for task in level)
            name = _unique_name("merge")
            level = [
                Task((name, i), _merge, merge, refer(t.key for t in level[i : i + _FAN_IN]))
                for i in range(0, len(level), _FAN_IN)
            ]
        tasks[level[0].key] = level[0]
        (result,) = self._get(
            tasks if self._client is None else self.annotated(tasks), [level[0].key]
        )
        if isinstance(result, Exception):
            raise result
        return result
