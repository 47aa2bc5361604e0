"""Turn fitted models into ONNX graphs, and prove that nothing changed on the way."""
