"""Collects tensors and operators, and packs them as a .tflite flatbuffer."""

from collections.abc import Mapping, Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from ..graph import Quant, Shape

# The version of each operator's int8 form, as TensorFlow's converter gives it. Any other has version 2.
_VERSIONS = {
    "CONV_2D": 3,
    "DEPTHWISE_CONV_2D": 3,
    "FULLY_CONNECTED": 4,
    "RESHAPE": 1,
    "UNIDIRECTIONAL_SEQUENCE_LSTM": 1,
}


class _AlignedBuffer(schema.BufferT):
    """The schema's own packer aligns data to 4 bytes, and kernels expect 16."""

    def Pack(self, builder: flatbuffers.Builder) -> int:
        if self.data is not None:
            builder.Prep(16, len(self.data))
        return super().Pack(builder)


def _table(kind: str, **fields: Any) -> Any:
    table = getattr(schema, f"{kind}T")()
    for name, value in fields.items():
        getattr(table, name)  # a misspelt field would otherwise be dropped in silence
        setattr(table, name, value)
    return table


class TfliteBuilder:
    def __init__(self) -> None:
        self._buffers = [_AlignedBuffer()]
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._kinds: list[str] = []

    def tensor(
        self, name: str, shape: Shape, quant: Quant | None, data: np.ndarray | None = None, quant_axis: int = 0
    ) -> int:
        is_int32 = data is not None and data.dtype != np.int8
        kind = schema.TensorType.INT32 if is_int32 else schema.TensorType.INT8
        tensor = _table("Tensor", name=f"{name}:{len(self._tensors)}", shape=list(shape), type=kind)
        if quant:
            tensor.quantization = _table(
                "QuantizationParameters",
                scale=np.array(quant.scales, np.float32),
                zeroPoint=np.full(len(quant.scales), quant.zero_point, np.int64),
                quantizedDimension=quant_axis,
            )
        if data is not None:
            tensor.buffer = self._buffer(data.astype("<i4" if is_int32 else np.int8).tobytes())
        self._tensors.append(tensor)
        return len(self._tensors) - 1

    def state(self, name: str, shape: Shape, quant: Quant, kind: str, data: np.ndarray | None = None) -> int:
        """An INT8 or INT16 tensor that an operator keeps its state in, or with `data` a constant of that type."""
        tensor = self._tensors[index := self.tensor(name, shape, quant)]
        tensor.type, tensor.isVariable = getattr(schema.TensorType, kind), data is None
        if data is not None:
            tensor.buffer = self._buffer(data.astype("<i2" if kind == "INT16" else np.int8).tobytes())
        return index

    def integers(self, name: str, values: Any) -> int:
        array = np.array(values, np.int32)
        return self.tensor(name, array.shape, None, array)

    def operator(
        self,
        kind: str,
        inputs: Sequence[int],
        output: int,
        options: str = "",
        intermediates: Sequence[int] = (),
        **fields: Any,
    ) -> None:
        if kind not in self._kinds:
            self._kinds.append(kind)
        operator = _table("Operator", opcodeIndex=self._kinds.index(kind), inputs=list(inputs), outputs=[output])
        operator.intermediates = list(intermediates) or None
        if options:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, options)
            operator.builtinOptions = _table(options, **fields)
        self._operators.append(operator)

    def pack(self, first: int, last: int, metadata: Mapping[str, bytes]) -> bytes:
        numbers = {kind: getattr(schema.BuiltinOperator, kind) for kind in self._kinds}
        graph = _table("SubGraph", tensors=self._tensors, inputs=[first], outputs=[last], operators=self._operators)
        model = _table(
            "Model",
            version=3,
            description="Gaitway",
            subgraphs=[graph],
            metadata=[_table("Metadata", name=name, buffer=self._buffer(data)) for name, data in metadata.items()],
            buffers=self._buffers,
            operatorCodes=[
                _table("OperatorCode", builtinCode=n, deprecatedBuiltinCode=min(n, 127), version=_VERSIONS.get(kind, 2))
                for kind, n in numbers.items()
            ],
        )
        builder = flatbuffers.Builder(1024)
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _buffer(self, data: bytes) -> int:
        self._buffers.append(_AlignedBuffer())
        self._buffers[-1].data = np.frombuffer(data, np.uint8)
        return len(self._buffers) - 1
