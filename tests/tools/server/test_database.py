from contextlib import closing

from tvss_server.database import Database


def test_postgresql_compiles_none_of_our_queries(postgres):
    with closing(Database(postgres.new_database())) as database:
        for _ in range(2):  # the second time on a connection from the pool
            with database.read() as connection:
                assert connection.exec_driver_sql("SHOW jit").scalar() == "off"
