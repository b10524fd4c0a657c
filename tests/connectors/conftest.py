from tests.brokers import broker  # noqa: F401
