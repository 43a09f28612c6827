"""Writes dense tanh layers as a `.tflite` flatbuffer, from the published schema."""

from collections.abc import Sequence
from typing import NamedTuple

import flatbuffers
import numpy as np
import tflite
from numpy.typing import NDArray

_SCHEMA_VERSION = 3
_BUFFER_ALIGNMENT = 16
_OPERATORS = (tflite.BuiltinOperator.FULLY_CONNECTED, tflite.BuiltinOperator.TANH)
_DENSE, _TANH = range(len(_OPERATORS))


class Layer(NamedTuple):
    weights: NDArray[np.float64]
    """Shape (inputs, outputs)."""
    bias: NDArray[np.float64]
    """Shape (outputs,)."""


def write_tflite(layers: Sequence[tuple[NDArray[np.float64], NDArray[np.float64]]]) -> bytes:
    """A network of (weights, bias) layers, with tanh after each but the last."""
    graph = _Graph()
    source = flow = graph.tensor("input", (1, layers[0][0].shape[0]))
    for depth, (weights, bias) in enumerate(layers):
        operands = (
            flow,
            graph.constant(f"weights{depth}", weights.T),
            graph.constant(f"bias{depth}", bias),
        )
        flow = graph.operator(_DENSE, operands, graph.tensor(f"dense{depth}", (1, len(bias))))
        if depth < len(layers) - 1:
            flow = graph.operator(_TANH, (flow,), graph.tensor(f"tanh{depth}", (1, len(bias))))
    return graph.finish(source, flow)


class _Graph:
    """Tensors and operators as they are added; each method gives a tensor's index."""

    def __init__(self) -> None:
        self._builder = flatbuffers.Builder()
        self._tensors: list[int] = []
        self._operators: list[int] = []
        self._buffers: list[int] = []
        self._buffer(b"")  # By convention, buffer 0 is empty and stands for "no data".

    def tensor(self, name: str, shape: Sequence[int], buffer: int = 0) -> int:
        builder = self._builder
        label, dimensions = builder.CreateString(name), self._integers(shape)
        tflite.TensorStart(builder)
        tflite.TensorAddName(builder, label)
        tflite.TensorAddShape(builder, dimensions)
        tflite.TensorAddType(builder, tflite.TensorType.FLOAT32)
        tflite.TensorAddBuffer(builder, buffer)
        self._tensors.append(tflite.TensorEnd(builder))
        return len(self._tensors) - 1

    def constant(self, name: str, values: NDArray[np.float64]) -> int:
        return self.tensor(name, values.shape, self._buffer(values.astype("<f4").tobytes()))

    def operator(self, code: int, operands: Sequence[int], result: int) -> int:
        builder = self._builder
        inputs, outputs = self._integers(operands), self._integers([result])
        if code == _DENSE:
            tflite.FullyConnectedOptionsStart(builder)
            options = tflite.FullyConnectedOptionsEnd(builder)
        tflite.OperatorStart(builder)
        tflite.OperatorAddOpcodeIndex(builder, code)
        tflite.OperatorAddInputs(builder, inputs)
        tflite.OperatorAddOutputs(builder, outputs)
        if code == _DENSE:
            tflite.OperatorAddBuiltinOptionsType(
                builder, tflite.BuiltinOptions.FullyConnectedOptions
            )
            tflite.OperatorAddBuiltinOptions(builder, options)
        self._operators.append(tflite.OperatorEnd(builder))
        return result

    def finish(self, source: int, sink: int) -> bytes:
        builder = self._builder
        subgraphs = self._tables([self._subgraph(source, sink)])
        codes = self._tables([self._operator_code(code) for code in _OPERATORS])
        buffers = self._tables(self._buffers)
        tflite.ModelStart(builder)
        tflite.ModelAddVersion(builder, _SCHEMA_VERSION)
        tflite.ModelAddOperatorCodes(builder, codes)
        tflite.ModelAddSubgraphs(builder, subgraphs)
        tflite.ModelAddBuffers(builder, buffers)
        builder.Finish(tflite.ModelEnd(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _subgraph(self, source: int, sink: int) -> int:
        builder = self._builder
        tensors, operators = self._tables(self._tensors), self._tables(self._operators)
        inputs, outputs = self._integers([source]), self._integers([sink])
        tflite.SubGraphStart(builder)
        tflite.SubGraphAddTensors(builder, tensors)
        tflite.SubGraphAddOperators(builder, operators)
        tflite.SubGraphAddInputs(builder, inputs)
        tflite.SubGraphAddOutputs(builder, outputs)
        return tflite.SubGraphEnd(builder)

    def _operator_code(self, code: int) -> int:
        builder = self._builder
        tflite.OperatorCodeStart(builder)
        tflite.OperatorCodeAddDeprecatedBuiltinCode(builder, code)
        tflite.OperatorCodeAddBuiltinCode(builder, code)
        tflite.OperatorCodeAddVersion(builder, 1)
        return tflite.OperatorCodeEnd(builder)

    def _buffer(self, data: bytes) -> int:
        builder = self._builder
        builder.Prep(_BUFFER_ALIGNMENT, len(data))
        content = builder.CreateByteVector(data)
        tflite.BufferStart(builder)
        tflite.BufferAddData(builder, content)
        self._buffers.append(tflite.BufferEnd(builder))
        return len(self._buffers) - 1

    def _integers(self, values: Sequence[int]) -> int:
        return self._builder.CreateNumpyVector(np.array(values, "<i4"))

    def _tables(self, offsets: Sequence[int]) -> int:
        builder = self._builder
        builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            builder.PrependUOffsetTRelative(offset)
        return builder.EndVector()
