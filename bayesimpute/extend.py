"""The interface for adding an imputation method of your own.

Subclass `Method` to state its options and `Sampler` to draw its values, and then `register` it.
"""

from .methods.base import Fill, Method, Sampler, Task, options
from .methods.registry import register
from .methods.view import View

__all__ = ["Fill", "Method", "Sampler", "Task", "View", "options", "register"]
