"""`load`: from a saved file to `Imputations`."""

from ..files.atomic import PathLike
from ..results.imputations import Imputations
from ..results.saved.manifest import read


def load(path: PathLike, *, max_unpacked_gb: float | None = None) -> Imputations:
    """Open a result that was saved by `Imputations.save` or by the command line.

    The file holds no code, and opening it runs none.

    Parameters
    ----------
    path : str or path-like
        The saved file, whose name usually ends in ``.bimp``.
    max_unpacked_gb : float, optional
        The largest size, in gigabytes, to which the file may unpack. By default it is half of this
        machine's memory.

    Returns
    -------
    Imputations
        The result as it was saved.

    Raises
    ------
    BayesImputeError
        If the file is not a saved result, is damaged, is too large, or has a newer format than this
        version can read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> imp = bi.impute(bi.datasets.mroz()[["wage", "educ", "exper"]], m=5, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     imp.save(pathlib.Path(folder, "result.bimp"))
    ...     loaded = bi.load(pathlib.Path(folder, "result.bimp"))
    >>> len(loaded), loaded[4].equals(imp[4])
    (5, True)
    """
    return Imputations(read(path, max_unpacked_gb))
