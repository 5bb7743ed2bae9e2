"""The scorer that `scoring` stands for."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

from sklearn import metrics

if TYPE_CHECKING:
    from numpy.typing import NDArray

_PROBABILITY = {"response_method": "predict_proba"}
_RANK = {"response_method": ("decision_function", "predict_proba")}
_LOSS = {**_PROBABILITY, "greater_is_better": False}

# Named scorers that fail if the test rows lack a class, with the means to make them again.
_NEED_CLASSES: dict[str, tuple[str, dict[str, Any]]] = {
    "neg_log_loss": ("log_loss", _LOSS),
    "neg_brier_score": ("brier_score_loss", _LOSS),
    "d2_log_loss_score": ("d2_log_loss_score", _PROBABILITY),
    "d2_brier_score": ("d2_brier_score", _PROBABILITY),
    "top_k_accuracy": ("top_k_accuracy_score", _RANK),
    **{
        f"roc_auc_{pairing}{suffix}": (
            "roc_auc_score",
            {**_PROBABILITY, "multi_class": pairing, "average": average},
        )
        for pairing in ("ovr", "ovo")
        for suffix, average in (("", "macro"), ("_weighted", "weighted"))
    },
}
# And those that fail if neither of two classes is called 1.
_NEED_POSITIVE: dict[str, tuple[str, dict[str, Any]]] = {
    "average_precision": ("average_precision_score", _RANK),
    **{name: (f"{name}_score", {}) for name in ("f1", "jaccard", "precision", "recall")},
}


def scorer_for(scoring: Any, classes: NDArray[Any]) -> Any:
    """scikit-learn's scorer. Where a named one would fail, an equal one that knows the classes."""
    scorer = metrics.get_scorer(scoring)
    recipes = _NEED_CLASSES | ({} if 1 in classes.tolist() else _NEED_POSITIVE)
    if not isinstance(scoring, str) or scoring not in recipes:
        return scorer
    name, options = recipes[scoring]
    metric = getattr(metrics, name)
    known = {"labels": classes, **({"pos_label": classes[1]} if classes.size == 2 else {})}
    accepted = inspect.signature(metric).parameters
    return metrics.make_scorer(metric, **options, **{k: known[k] for k in known if k in accepted})
