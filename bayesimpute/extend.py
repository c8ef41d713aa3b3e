"""Add an imputation method of your own: subclass `Method` and `Sampler`, and `register` it."""

from .methods.base import Fill, Method, Sampler, Task, options
from .methods.registry import register
from .methods.view import View

__all__ = ["Fill", "Method", "Sampler", "Task", "View", "options", "register"]
