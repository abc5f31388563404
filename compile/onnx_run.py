"""Runs an .onnx file that Gaitway wrote, in onnxruntime."""

import numpy as np

from .writers.onnx import NEXT_STATE, STATE


def run_onnx(model: bytes, windows: np.ndarray, optimised: bool = True) -> np.ndarray:
    """A row with all outputs for each example. With states, the examples are one sequence from zeros."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    if not optimised:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    # Fused int8 kernels depend on the processor and the version, and older versions fuse a Pad into a pool wrongly.
    options.add_session_config_entry("session.disable_quant_qdq", "1")
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"], disabled_optimizers=["Pad_Fusion"])
    inputs = [end for end in session.get_inputs() if not end.name.startswith(STATE)]
    states = {end.name: np.zeros(end.shape, np.float32) for end in session.get_inputs()[len(inputs) :]}
    count = sum(not end.name.startswith(NEXT_STATE) for end in session.get_outputs())
    limits, rows = np.cumsum([np.prod(end.shape) for end in inputs]), []
    for window in windows.astype(np.float32).reshape(len(windows), -1):
        feeds = {end.name: part.reshape(end.shape) for end, part in zip(inputs, np.split(window, limits), strict=False)}
        results = session.run(None, feeds | states)
        states = dict(zip(states, results[count:], strict=True))
        rows.append(np.concatenate(results[:count], axis=None))
    return np.array(rows)
