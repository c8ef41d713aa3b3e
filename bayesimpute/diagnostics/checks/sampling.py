"""What the run itself doubted, and whether it was long enough to judge."""

from collections.abc import Iterator

from ..._errors import counted
from ...engine.result import Result
from ...kernels.mixing import FEWEST_SWEEPS


def sampling(result: Result) -> Iterator[str]:
    yield from result.record.sampling_doubts
    if any(t.recall is not None and not t.can_be_judged for t in result.record.traces.values()):
        yield (
            f"{counted(result.iterations, 'sweep')} cannot show whether the chains have mixed. "
            f"Use at least {FEWEST_SWEEPS}, or leave iterations unset."
        )
