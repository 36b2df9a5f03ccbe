"""Value-of-information analysis for costly models, on OpenTURNS."""

import importlib

import lazy_loader

# The names in __init__.pyi are imported on first use: OpenTURNS and SciPy take a second, which
# `otvoi --help` and workers can skip.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "plots":  # a module, which the loader would look for only among those imported already
        return importlib.import_module("otvoi.report.plots")
    if name != "__version__":
        return _load(name)
    from importlib import metadata

    return metadata.version("otvoi")
