from support.tracks import plan  # noqa: F401
