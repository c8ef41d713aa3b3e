"""Write a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import BayesImputeError

PathLike = str | os.PathLike[str]

_REMEDIES = {
    errno.ENOSPC: "the disk is full. Free some space or choose another disk",
    errno.EDQUOT: "the disk quota is used up. Free some space or choose another disk",
    errno.EFBIG: "the file is larger than this disk or account allows. Choose another disk",
    errno.ENOENT: "its folder does not exist. Create it first",
    errno.EROFS: "the disk is read-only. Choose another disk",
    errno.EACCES: "permission was denied. Close the file elsewhere, or choose another folder",
}


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` only if the block succeeds."""
    with atomic_group([Path(path)]) as (temporary,):
        yield temporary


@contextmanager
def atomic_group(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """As `atomic`, for files that belong together: none appears until all are written."""
    # Through a link, the file that it points to is the one replaced.
    targets = [Path(os.path.realpath(path.expanduser())) for path in paths]
    # Not tempfile, whose files only their owner can read.
    temporaries = [t.with_name(f".{t.name[:40]}.{secrets.token_hex(4)}.part") for t in targets]
    replaced = 0
    try:
        for temporary, target in zip(temporaries, targets, strict=True):
            temporary.touch(exist_ok=False)
            with suppress(OSError):
                shutil.copymode(target, temporary)
        yield temporaries
        for temporary in temporaries:
            # Some disks admit to being full only now.
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        for temporary, target in zip(temporaries, targets, strict=True):
            temporary.replace(target)
            replaced += 1
    except OSError as error:
        cause = _REMEDIES.get(error.errno or 0, error.strerror or error)
        state = (
            f"Only the first {replaced} files were written" if replaced else "No file was changed"
        )
        raise BayesImputeError(f"{paths[replaced]} was not written: {cause}. {state}.") from error
    finally:
        for temporary in temporaries:
            with suppress(OSError):
                temporary.unlink()
