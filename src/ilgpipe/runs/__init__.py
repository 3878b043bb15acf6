"""One run on disk: its tables, meshes, checkpoint and provenance."""
