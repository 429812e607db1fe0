"""The command line: a thin layer on the public Python interface. Only this package prints and exits."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from coverdex.cli import views as views
else:  # `--help` shows no result, and defining the results' classes would take a third of its time
    __getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["views"])
