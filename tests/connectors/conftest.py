from tests.brokers import apache, broker, stand_in  # noqa: F401
