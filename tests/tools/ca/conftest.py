from support.servers import database_option, empty_world, postgres, records, world  # noqa: F401
