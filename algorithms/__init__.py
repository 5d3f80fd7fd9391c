"""Search methods and their parts. The names here are what a user's own algorithm needs."""

from algorithms.base import Algorithm, Request, Settings
from algorithms.history import History, Status
from algorithms.space import Space
from algorithms.task import Task

__all__ = ["Algorithm", "History", "Request", "Settings", "Space", "Status", "Task"]
