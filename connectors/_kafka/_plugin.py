"""`netcover serve --kafka`."""

from typing import TYPE_CHECKING, Any

import click

from ._flags import cluster_options, refuse_without_kafka, topic_option

if TYPE_CHECKING:
    from .._assembly import Assembly

OPTIONS = [
    *cluster_options("Read reports from this Kafka cluster, and publish to it."),
    topic_option("--updates-topic", "netcover.updates", "The topic that gets each update."),
    topic_option("--network-topic", "netcover.network", "The compacted topic that holds the network."),
    topic_option("--rejected-topic", "netcover.rejected", "The topic that gets bad records."),
]


def install(service: "Assembly", **flags: Any) -> None:
    if not flags["kafka"]:
        refuse_without_kafka(OPTIONS, flags)
        return
    uses: dict[str, str] = {}
    for name in ("topic", "updates_topic", "network_topic", "rejected_topic"):
        flag = f"--{name.replace('_', '-')}"
        if (other := uses.setdefault(flags[name], flag)) != flag:
            raise click.UsageError(
                f"{other} and {flag} both name {flags[name]}; each needs a topic of its own"
            )

    from ._cluster import Cluster
    from ._sink import KafkaSink
    from ._source import KafkaSource

    cluster = Cluster.from_flags(flags)
    loop = service.loop
    loop.sources.append(KafkaSource(service, cluster, flags["topic"], flags["rejected_topic"]))
    loop.sinks.append(
        KafkaSink(cluster, flags["updates_topic"], flags["network_topic"], lambda: loop.stopping)
    )
