"""The saved-fit format: a zip of one JSON manifest and NumPy arrays, without pickle.

The manifest names no class or module, so a file cannot make us run anything. Each engine's
``result`` module for a part spells out the names that its values have in the file.
"""

from heterofit.storage.archive import VERSION, load, save, saved_engine
from heterofit.storage.codec import Fields, Stored

__all__ = ["VERSION", "Fields", "Stored", "load", "save", "saved_engine"]
