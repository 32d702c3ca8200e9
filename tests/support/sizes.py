import gc
import sys
from types import FunctionType, ModuleType


def deep_size(root, shared=()):
    """The bytes in all that `root` keeps alive, but for code and what is in `shared`."""
    seen, waiting, total = {id(item) for item in shared}, [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, (type, ModuleType, FunctionType)):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return total
