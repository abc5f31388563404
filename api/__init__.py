"""Gaitway takes labelled motion recordings to a detector that is proven on a microcontroller or a phone.

    import gaitway

    run = gaitway.train_model("demo", out="runs/demo")
    report = gaitway.bench(run, "mps2-an386")
    gaitway.export(run, "cmake", "my_model")

The names in `__all__` are the public API, and docs/python.md describes them. All the subpackages are internal.
__init__.pyi lists the names, and each is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
