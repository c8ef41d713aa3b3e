"""`load`: from a saved file to `Imputations`."""

from ..files.atomic import PathLike
from ..results.imputations import Imputations
from ..results.saved.manifest import read


def load(path: PathLike, *, max_unpacked_gb: float | None = None) -> Imputations:
    """Open a result that `Imputations.save` or ``bayesimpute impute --out NAME.bimp`` stored.

    The file holds no code, and opening it runs none.

    Parameters
    ----------
    path
        The file.
    max_unpacked_gb
        The largest unpacked size accepted; by default half of this machine's memory.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> imp = bi.impute(bi.datasets.mroz()[["wage", "educ"]], m=5, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     imp.save(pathlib.Path(folder, "result.bimp"))
    ...     bi.load(pathlib.Path(folder, "result.bimp"))[4].equals(imp[4])
    True
    """
    return Imputations(read(path, max_unpacked_gb))
