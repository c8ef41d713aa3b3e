"""A user's PyMC model fitted to each completed set, with the draws merged."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _compat
from .._display import Displayed, Shown
from .._errors import BayesImputeError, listing, suggestion, warn
from .._seeds import resolve_seed


@dataclass(frozen=True, repr=False)
class MergedPosterior(Displayed):
    """The posterior given the observed data: equally many draws from each completed set.

    Attributes
    ----------
    idata : ArviZ data
        The merged draws; the coordinate ``set`` along ``draw`` gives their source. R-hat on it
        means nothing, since the sets' posteriors rightly differ.
    diagnostics : DataFrame
        For each set alone: its worst ``r_hat`` and ``ess_bulk``, ``divergences``, and ``ok``.
    notes : list of str
    """

    idata: Any
    diagnostics: pd.DataFrame
    notes: list[str]

    @property
    def ok(self) -> bool:
        """Whether every set's sampler converged."""
        return bool(self.diagnostics["ok"].all())

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """ArviZ's summary of the merged draws."""
        return _compat.summary(self.idata, ci_prob=ci_prob, kind="stats")

    def _shown(self) -> Shown:
        good, m = self.diagnostics["ok"].sum(), len(self.diagnostics)
        title = f"Posterior draws merged; the sampler converged in {good} of {m} sets"
        return Shown(self.summary(), title, self.notes)


def fit_each(
    function: Callable[[pd.DataFrame], Any],
    sets: Iterable[pd.DataFrame],
    seed: int | None,
    var_names: Sequence[str] | None,
    notes: list[str],
    **options: Any,
) -> MergedPosterior:
    from ..models.sampling import pm, sample

    seeds = np.random.SeedSequence(resolve_seed(seed))
    if seed is None:
        notes = [*notes, f"The seed was {seeds.entropy}."]
    posteriors, checks = [], []
    for frame in sets:
        model = function(frame)
        if not isinstance(model, pm.Model):
            raise BayesImputeError(
                f"The function must return its pymc.Model, not {type(model).__name__}."
            )
        known = [variable.name for variable in [*model.free_RVs, *model.deterministics]]
        names = [var_names] if isinstance(var_names, str) else list(var_names or known)
        for name in names:
            if name not in known:
                raise BayesImputeError(f"The model has no {name!r}. {suggestion(name, known)}")
        idata = sample(model, seed=np.random.default_rng(seeds.spawn(1)[0]), **options)
        checks.append(_diagnose(idata, [variable.name for variable in model.free_RVs]))
        posteriors.append(_compat.group(idata, "posterior")[names])
    diagnostics = pd.DataFrame(checks).rename_axis("set")
    if not diagnostics["ok"].all():
        doubt = (
            f"The sampler did not converge in set {listing(diagnostics.index[~diagnostics['ok']])} "
            "(see .diagnostics). Raise draws, tune or target_accept, or reparametrise the model."
        )
        warn(doubt)
        notes = [*notes, doubt]
    return MergedPosterior(_compat.inference_data(posterior=_merge(posteriors)), diagnostics, notes)


def _diagnose(idata: Any, names: list[str]) -> dict[str, Any]:
    table = _compat.summary(idata, var_names=names, kind="diagnostics")
    r_hat, ess = float(table["r_hat"].max()), float(table["ess_bulk"].min())
    statistics = _compat.group(idata, "sample_stats")
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    ok = r_hat <= 1.05 and ess >= 100 and not divergences
    return {"r_hat": r_hat, "ess_bulk": ess, "divergences": divergences, "ok": ok}


def _merge(posteriors: list[Any]) -> Any:
    import xarray

    try:
        merged = xarray.concat(posteriors, "draw", join="exact", coords="minimal")
    except ValueError:
        raise BayesImputeError(
            "The model's variables differ in shape or labels between the completed sets. Fix "
            "their coords outside the function, or keep only the others with var_names=."
        ) from None
    source = np.repeat(np.arange(len(posteriors)), posteriors[0].sizes["draw"])
    return merged.assign_coords(set=("draw", source))
