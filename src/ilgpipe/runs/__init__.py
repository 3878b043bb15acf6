"""One run on disk: how it is requested, driven, stored and judged."""
