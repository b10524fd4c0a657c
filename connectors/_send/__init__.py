"""Replaying reports into a service, through Kafka or by HTTP."""
