"""Clear the European day-ahead electricity market as a mixed complementarity problem.

The names in `__all__` are the public interface. `__init__.pyi` lists them, and they load on first use, so that
`--help` is quick.
"""

import os

import lazy_loader

# Imported from a checkout, two subpackages stand beside this folder and not inside it.
_checkout = os.path.dirname(os.path.dirname(__file__))
if not os.path.isdir(os.path.join(os.path.dirname(__file__), "approaches")):
    __path__.append(_checkout)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
