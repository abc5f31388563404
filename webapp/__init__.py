"""The phone app: static files, and the model as WebAssembly."""
