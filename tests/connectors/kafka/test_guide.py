from tests.brokers import ProtocolBroker
from tests.guides import follow


def test_the_commands_of_the_page_work(tmp_path):
    with ProtocolBroker(tmp_path) as broker:
        follow("docs/kafka.md", tmp_path, ports=[8642], replace={"127.0.0.1:9092": broker.address})
