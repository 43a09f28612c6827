"""Saved state as MessagePack, with arrays inside it. Unlike a pickle, it cannot run code."""

from typing import Any

import msgspec

State = dict[str, Any]
"""Numbers, text, bytes, arrays, and lists and dicts of those."""

_ARRAY = 1


def pack_state(state: State) -> bytes:
    return msgspec.msgpack.encode(state, enc_hook=_pack_value)


def unpack_state(packed: bytes) -> State:
    return msgspec.msgpack.decode(packed, ext_hook=_unpack_array)


def _pack_value(value: object) -> Any:
    import numpy as np  # The resident process needs only the type above.

    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        body = msgspec.msgpack.encode((value.dtype.str, value.shape, value.tobytes()))
        return msgspec.msgpack.Ext(_ARRAY, body)
    raise NotImplementedError(f"cannot save a {type(value).__name__}")


def _unpack_array(_code: int, body: memoryview) -> Any:
    import numpy as np

    dtype, shape, data = msgspec.msgpack.decode(body)
    return np.frombuffer(data, dtype).reshape(shape).copy()
