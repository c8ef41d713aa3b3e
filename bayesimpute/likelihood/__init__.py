"""Maximum-likelihood estimates from incomplete data, with no imputation."""

from .normal import factored, normal_em
from .normal_fit import NormalFit
from .table import TableFit, table_em

__all__ = ["NormalFit", "TableFit", "factored", "normal_em", "table_em"]
