"""Kafka: reports in from one topic, and updates, the network and bad records out to three."""
