"""scikit-learn's metadata routing, from a CV estimator to its splitter and its scorer."""

from __future__ import annotations

from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, get_routing_for_object

from .._fit.data import gathered


def router_of(estimator: Any) -> Any:
    router = MetadataRouter(owner=type(estimator).__name__).add_self_request(estimator)
    mapping = MethodMapping().add(caller="fit", callee="split")
    router.add(splitter=estimator.cv, method_mapping=mapping)
    scorer = get_routing_for_object(getattr(estimator, "scoring", None))
    if _weight_request(estimator) is None and hasattr(scorer, "score"):
        # Left unset, the router would refuse the weights that `route` hands over anyway.
        scorer.score.add_request(param="sample_weight", alias=False)
    mapping = MethodMapping().add(caller="fit", callee="score").add(caller="score", callee="score")
    return router.add(scorer=scorer, method_mapping=mapping)


def _weight_request(estimator: Any) -> Any:
    scorer = get_routing_for_object(getattr(estimator, "scoring", None))
    return scorer.score.requests.get("sample_weight") if hasattr(scorer, "score") else None


def route(
    estimator: Any, method: str, params: dict[str, Any], sample_weight: Any, groups: Any = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keyword arguments of the splitter and of the scorer.

    The splitter always gets `groups`, and the scorer gets `sample_weight` unless it declines.
    """
    splitter: dict[str, Any] = {"groups": groups}
    scorer = {} if sample_weight is None else {"sample_weight": sample_weight}
    if get_config()["enable_metadata_routing"]:
        router = router_of(estimator)
        router.validate_metadata(method=method, params=params)
        given = {name: v for name, v in (splitter | scorer | params).items() if v is not None}
        routed = router.route_params(caller=method, params=given)
        splitter |= routed["splitter"].get("split", {})
        scorer = (scorer if _weight_request(estimator) is None else {}) | routed["scorer"]["score"]
    elif params:
        raise ValueError(
            f"{type(estimator).__name__}.{method} got {', '.join(params)}, but passing extra "
            "keyword arguments is only supported if enable_metadata_routing=True"
        )
    return {name: gathered(value, name) for name, value in splitter.items()}, scorer
