"""How the sample was drawn, as names of columns."""

import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields

import pandas as pd

from ..._errors import BayesImputeError, check_choice, check_count

_GENERATED = ("jackknife", "brr", "bootstrap")


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """A survey design: weights, strata and clusters, or replicate weights.

    Variances are linearised, from the first stage of sampling, unless `replication` or
    `replicate_weights` is given. ``Design()`` is a simple random sample with robust errors.

    Parameters
    ----------
    weights, strata, psu : column name, optional
        PSU labels are nested in strata. Without `psu` each row is its own unit. Rows with
        weight 0 count in the design but in no estimate.
    fpc : column name, optional
        The number of PSUs in the stratum's population, or the fraction of them sampled.
        Without `weights`, the weights follow from it.
    lone_psu : {"error", "certainty", "adjust", "average"}
        A stratum with one PSU adds no variance, adds its distance from the mean of all PSUs,
        or adds the average of the other strata. None of these changes an estimate.
    replication : {"jackknife", "brr", "bootstrap", "sdr"}, optional
        The kind of the `replicate_weights`, or else the kind to generate from strata and PSUs.
        Successive differences (``"sdr"``) cannot be generated.
    replicate_weights : list of column names, optional
        Full weights, not multipliers.
    scale : float or list of float, optional
        What multiplies each given replicate's squared deviation. A given jackknife is taken as
        unstratified unless this is set.
    fay : float
        Fay's coefficient for ``"brr"``.
    mse : bool
        Measure replicates from the full-sample estimate, not from their own mean.
    replicates, seed : int
        The size and seed of a generated bootstrap.
    df : float, optional
        Degrees of freedom. By default PSUs less strata, or the rank of given replicates less 1.

    Examples
    --------
    >>> data = pd.DataFrame({"y": [1.0, 2, 4, 7], "w": [1, 1, 3, 3], "region": list("nnss")})
    >>> design = bi.Design(weights="w", strata="region")
    >>> float(bi.estimate(data).total("y", design=design).table.estimate.iloc[0])
    36.0
    """

    weights: Hashable | None = None
    strata: Hashable | None = None
    psu: Hashable | None = None
    fpc: Hashable | None = None
    lone_psu: str = "error"
    replication: str | None = None
    replicate_weights: Sequence[Hashable] = ()
    scale: float | Sequence[float] | None = None
    fay: float = 0.0
    mse: bool = False
    replicates: int = 500
    seed: int = 0
    df: float | None = None

    def __post_init__(self) -> None:
        for option in ("weights", "strata", "psu", "fpc"):
            if not isinstance(getattr(self, option), Hashable):
                raise BayesImputeError(
                    f"{option}= takes the name of one column, not a "
                    f"{type(getattr(self, option)).__name__}. Put the values in a column."
                )
        given = self.replicate_weights
        if not pd.api.types.is_list_like(given) or getattr(given, "ndim", 1) != 1:
            raise BayesImputeError("replicate_weights= takes a list of column names.")
        object.__setattr__(self, "replicate_weights", tuple(given))
        if pd.api.types.is_list_like(self.scale):
            object.__setattr__(self, "scale", tuple(self.scale))  # type: ignore[arg-type]
        check_choice("lone_psu", self.lone_psu, ("error", "certainty", "adjust", "average"))
        check_count("replicates", self.replicates, 2)
        check_count("seed", self.seed, 0)
        if self.replication is not None:
            check_choice("replication", self.replication, (*_GENERATED, "sdr"))
        if self.df is not None and not _is_between(self.df, 1, math.inf):
            raise BayesImputeError(f"df must be a number of at least 1, not {self.df!r}.")
        if not _is_between(self.fay, 0, 1) or self.fay == 1:
            raise BayesImputeError(f"fay must be at least 0 and below 1, not {self.fay!r}.")
        self._check_effect()
        if self.replicate_weights:
            self._check_given()

    def _check_effect(self) -> None:
        given = bool(self.replicate_weights)
        bootstrap = self.replication == "bootstrap" and not given
        needs = {
            "fay": (
                self.replication == "brr" and self.scale is None,
                'replication="brr", no scale',
            ),
            "scale": (given, "replicate_weights="),
            "mse": (given or self.replication is not None, "replication="),
            "replicates": (bootstrap, 'a generated replication="bootstrap"'),
            "seed": (bootstrap, 'a generated replication="bootstrap"'),
            "fpc": (not given, "no replicate_weights (put the correction in scale=)"),
        }
        for option in self._stated().keys() & needs.keys():
            if not needs[option][0]:
                raise BayesImputeError(f"{option}= has an effect only with {needs[option][1]}.")
        if self.replication == "sdr" and not given:
            raise BayesImputeError('replication="sdr" needs replicate_weights=.')

    def _check_given(self) -> None:
        count = len(self.replicate_weights)
        if count < 2 or not all(isinstance(name, Hashable) for name in self.replicate_weights):
            raise BayesImputeError("replicate_weights= needs the names of at least two columns.")
        if self.weights is None:
            raise BayesImputeError("replicate_weights= needs weights=, the full-sample weight.")
        if self.scale is None:
            if self.replication is None:
                raise BayesImputeError(
                    "Say how the replicate_weights were made, with replication= or scale=. "
                    "The survey's documentation gives it."
                )
            if self.replication == "jackknife" and self.strata is not None:
                raise BayesImputeError(
                    "A given stratified jackknife needs scale=: for each replicate (n - 1) / n, "
                    "where n is the number of PSUs in its stratum."
                )
            return
        scales = self.scale if isinstance(self.scale, Sequence) else [self.scale] * count
        valid = all(_is_between(scale, 0, 1e300) for scale in scales)
        if len(scales) != count or not valid or not any(scales):
            raise BayesImputeError(
                f"scale must be a positive number, or one for each of the {count} replicates."
            )

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """Every column that the design names."""
        names = (self.weights, self.strata, self.psu, self.fpc, *self.replicate_weights)
        return tuple(dict.fromkeys(name for name in names if name is not None))

    def _stated(self) -> dict[str, object]:
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            if isinstance(value, tuple) and len(value) > 4:
                return f"({value[0]!r}, ..., {value[-1]!r})"
            return repr(value)

        return f"Design({', '.join(f'{k}={shown(v)}' for k, v in self._stated().items())})"


def _is_between(value: object, low: float, high: float) -> bool:
    return isinstance(value, numbers.Real) and low <= float(value) <= high
