"""The command line. It parses, calls the library and prints.

`app`, `commands`, `flags` and `output` import no numerical library, so that help is quick. Each
command's own module is imported when it runs.
"""

from .app import main

__all__ = ["main"]
