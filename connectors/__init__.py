"""The outside world: files, Kafka, HTTP, feeds, alerts and the command line."""
