"""From a trained or imported model to ONNX, TFLite and C."""
