"""Run pages and notebooks, and store in them what they print and draw.

    python docs/refresh.py docs/tutorial.md notebooks/cohort.ipynb

In a page, a ``text`` block directly after a ``python`` block gets what that code prints, and an
image directly after either gets the figure that it draws.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?:(?!```).*\n)*)```\n(?:-->\n)?"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.MULTILINE,
)
# Python's own format would store the path of a file on this machine.
PLAIN_WARNINGS = "import warnings; warnings.showwarning = lambda text, *_: print('Warning:', text)"


def wrapped(line: str) -> str:
    """Sentences are broken into lines. The rows of a table, which are padded, are not."""
    return line if "  " in line else textwrap.fill(line, 100)


def refresh_page(path: Path) -> None:
    import matplotlib.pyplot as plt

    names: dict[str, object] = {"__name__": "__main__"}

    def run(example: re.Match[str]) -> str:
        plt.close("all")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], names)
        if example["image"]:
            plt.figure(plt.get_fignums()[-1]).savefig(path.parent / example["image"], dpi=110)
        if example["output"] is None:
            return example[0]
        lines = "".join(f"{wrapped(line.rstrip())}\n" for line in printed.getvalue().splitlines())
        start, end = example.span("output")
        return example.string[example.start() : start] + lines + example.string[end : example.end()]

    with warnings.catch_warnings():
        exec(PLAIN_WARNINGS, {})
        path.write_text(EXAMPLE.sub(run, path.read_text(encoding="utf-8")), encoding="utf-8")


def refresh_notebook(path: Path) -> None:
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        timeout=None,
        record_timing=False,
        coalesce_streams=True,
        extra_arguments=[f"--IPKernelApp.exec_lines={PLAIN_WARNINGS}"],
    ).execute()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            (refresh_notebook if path.suffix == ".ipynb" else refresh_page)(path)
