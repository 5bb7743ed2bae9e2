"""The attributes by which the maketables package reads a fit."""

from __future__ import annotations

from typing import Any

from .fit import Fit, all_observations
from .formats import stored_design
from .summary import Summary

_COLUMNS = {
    "estimate": "b",
    "std_error": "se",
    "z": "t",
    "p_value": "p",
    "lower": "ci95l",
    "upper": "ci95u",
}
_STATISTICS = {
    "r2": "r_squared",
    "adj_r2": "adjusted_r_squared",
    "r2_within": "within_r_squared",
    "ll": "log_likelihood",
    "aic": "aic",
    "bic": "bic",
    "deviance": "deviance",
    "null_deviance": "null_deviance",
    "df_resid": "residual_dof",
    "events": "n_events",
    "concordance": "concordance",
    "se_type": "_errors",
}


class ForMaketables(Fit):
    @property
    def __maketables_coef_table__(self) -> Any:
        frame = Summary(self).to_frame().rename(columns=_COLUMNS)
        return frame.reindex(columns=[*_COLUMNS.values()])

    def __maketables_stat__(self, key: str) -> Any:
        if key == "N":
            rows = self.n_observations or all_observations(self)
            return int(rows) if rows and rows % 1 == 0 else rows
        if key == "n_clusters":
            return min(self.n_clusters, default=None)
        return getattr(self, _STATISTICS[key]) if key in _STATISTICS else None

    @property
    def __maketables_depvar__(self) -> str:
        design = stored_design(self._reader)
        return (
            design.variables[design.roles["y"][0]].name if design and "y" in design.roles else "y"
        )

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(own["name"] for own in self._effects) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._errors}
