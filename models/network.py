"""Runs a `.tflite` network, in whichever TFLite interpreter this Python has."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.errors import ModelError

# On 64-bit ARM, loading the interpreter turns on flush-to-zero, and numpy then warns when it
# first measures its float types. It remembers them, so measure them beforehand.
np.finfo(np.float32)
np.finfo(np.float64)

try:
    from tflite_runtime.interpreter import Interpreter, OpResolverType
except ImportError:
    from ai_edge_litert.interpreter import Interpreter, OpResolverType


class Network:
    """One vector in, one vector out. It keeps no state between calls."""

    def __init__(self, content: bytes, name: str = "the network") -> None:
        try:
            # The default delegate gains nothing at this size, and announces itself on stderr.
            self._interpreter = Interpreter(
                model_content=content,
                num_threads=1,
                experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
            )
            self._interpreter.allocate_tensors()
            (source,) = self._interpreter.get_input_details()
            (sink,) = self._interpreter.get_output_details()
        except (ValueError, RuntimeError) as error:
            raise ModelError(f"{name} is damaged: the TFLite interpreter refuses it") from error
        self._source, self._sink = source["index"], sink["index"]
        self.inputs = int(source["shape"][-1])
        self.outputs = int(sink["shape"][-1])

    def __call__(self, inputs: ArrayLike) -> NDArray[np.float64]:
        """Shape (inputs,) to shape (outputs,)."""
        row = np.asarray(inputs, np.float32).reshape(1, self.inputs)
        self._interpreter.set_tensor(self._source, row)
        self._interpreter.invoke()
        return self._interpreter.get_tensor(self._sink)[0].astype(np.float64)
