import socket

from tests.services import running


def test_a_stop_hangs_up_on_a_client_that_has_stopped_sending(tmp_path, caplog):
    """This rests on uvicorn's `server_state`. Its documented time-out would log a traceback for each."""
    head = b"POST /reports HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\nExpect: 100-continue\r\n\r\n"
    with running(tmp_path, "--model", "cover") as service:
        connection = socket.create_connection(("127.0.0.1", service.client.base_url.port), 60)
        connection.sendall(head)
        assert connection.recv(4096).split()[1] == b"100"
    with connection:
        assert connection.recv(4096) == b""
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
