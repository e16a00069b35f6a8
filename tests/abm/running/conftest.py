from tests.abm.running.sending import client, workers, write  # noqa: F401 (fixtures)
