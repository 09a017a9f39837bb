from typing import Any

version: str

# The submodules are private: the typed interface is the Python that wraps them.
def __getattr__(name: str) -> Any: ...
