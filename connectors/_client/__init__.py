"""The client of a running service: sending it reports, by HTTP or through Kafka, and asking it questions."""
