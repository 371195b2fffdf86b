"""The bundled methods, and the interface of those that go in rounds."""
