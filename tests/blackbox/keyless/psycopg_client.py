"""Uses psycopg as a program would, with nothing but the variables of a PostgreSQL route."""

import os
import threading

import psycopg

with psycopg.connect(os.environ["DATABASE_URL"], autocommit=True) as connection:
    connection.execute("CREATE TEMP TABLE cards (id int, number text)")
    with connection.cursor().copy("COPY cards FROM STDIN") as copy:
        for index in range(50_000):
            copy.write_row((index, f"copied-{index}"))
    query = "SELECT count(*) FROM cards WHERE number <> %s AND number <> 'a-literal'"
    print("rows", connection.execute(query, ["a-parameter"], prepare=True).fetchone())

    # A cancellation that comes before the query does nothing, so it is repeated.
    done = threading.Event()

    def cancel() -> None:
        while not done.wait(0.05):
            connection.cancel_safe()

    threading.Thread(target=cancel).start()
    try:
        connection.execute("SELECT pg_sleep(600)")
    except psycopg.errors.QueryCanceled:
        print("cancelled")
    done.set()
