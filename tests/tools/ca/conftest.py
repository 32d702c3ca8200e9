from support.servers import database_option, empty_world, postgres, world  # noqa: F401
