"""Putting off the import of modules that the libraries load for themselves, and that a run hardly ever uses."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# scipy imports every part of numpy, and its own rotations. Together they are a twentieth of a short run.
_UNUSED = ("numpy.f2py", "numpy.testing", "scipy.spatial.transform")


class _Deferred(ModuleType):
    """Stands for a module, and imports it when anything is asked of it.

    importlib's LazyLoader does not serve, since in Python 3.11 a second `import` statement already loads the module.
    """

    def __getattr__(self, name: str) -> object:
        if name == "__file__":  # which `inspect` asks of every module
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def defer_unused_modules() -> None:
    """For the command line alone: a program that imports regionrisk keeps its libraries as they are."""
    import numpy

    for name in _UNUSED:
        if name not in sys.modules:
            module = sys.modules[name] = _Deferred(name)
            module.__spec__ = ModuleSpec(name, None)
            package, _, own_name = name.rpartition(".")
            if package == "numpy":  # which would otherwise try to import it without end
                setattr(numpy, own_name, module)
