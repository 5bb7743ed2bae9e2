"""Calls the workers that hold persisted blocks, in a fraction of the time that a graph takes."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

Call = tuple[Any, ...]  # Its last argument is the key of a block.


async def _on_worker(
    function: Callable[..., Any], calls: dict[str, list[Call]], dask_worker: Any
) -> dict[Any, Any]:
    """In the worker's own threads, so that its heartbeat goes on."""
    mine = [call for call in calls.get(dask_worker.address, ()) if call[-1] in dask_worker.data]
    loop, pool = asyncio.get_running_loop(), dask_worker.executors["default"]
    running = (
        loop.run_in_executor(pool, partial(function, *call[:-1], dask_worker.data[call[-1]]))
        for call in mine
    )
    return dict(zip((call[-1] for call in mine), await asyncio.gather(*running), strict=True))


def call_holders(
    client: Any, futures: list[Any], function: Callable[..., Any], calls: list[Call]
) -> list[Any] | None:
    """``function(*arguments, block)`` for each call, whose blocks are those of the futures.

    None if a block is not ready, has moved or is lost, or a call fails. A graph copes with those.
    """
    holders = client.who_has(futures)
    if not all(holders.get(call[-1]) for call in calls):
        return None
    by_worker: dict[str, list[Call]] = defaultdict(list)
    for call in calls:
        by_worker[min(holders[call[-1]])].append(call)
    replies = client.run(
        _on_worker, function, dict(by_worker), workers=list(by_worker), on_error="ignore"
    )
    results = {key: result for reply in replies.values() for key, result in reply.items()}
    return [results[call[-1]] for call in calls] if len(results) == len(calls) else None
