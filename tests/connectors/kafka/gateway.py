"""What the test broker lacks, put in front of it: TLS, SASL/PLAIN, and the refusal of requests."""

import contextlib
import socket
import socketserver
import struct
import threading
from collections import Counter

from kafka.protocol.admin import CreateTopicsRequest, CreateTopicsResponse
from kafka.protocol.consumer import ListOffsetsRequest, ListOffsetsResponse
from kafka.protocol.sasl import (
    SaslAuthenticateRequest,
    SaslAuthenticateResponse,
    SaslHandshakeRequest,
    SaslHandshakeResponse,
)

METADATA, API_VERSIONS = 3, 18
NOT_LEADER = 6
SASL_AUTHENTICATION_FAILED = 58


class Gateway(socketserver.ThreadingTCPServer):
    """`tls` is a server's context and `login` a user and password.

    `creation(name, configs)` gives the error code with which to refuse a new topic, or 0 to allow it.
    A request with a key in `dropped` ends its connection. While `frozen` is set, none is answered.
    Once `leader_moved` is set, offset look-ups are refused until the client has asked for new metadata.
    """

    daemon_threads = True

    def __init__(self, broker, tls=None, login=None, creation=None, dropped=()):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.broker, self.tls, self.login, self.creation, self.dropped = broker, tls, login, creation, dropped
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.frozen, self.leader_moved = threading.Event(), threading.Event()
        self.requests = Counter()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        gateway = self.server
        self.admitted = gateway.login is None
        with contextlib.suppress(OSError, EOFError), contextlib.ExitStack() as sockets:
            client = self.request
            if gateway.tls:
                client = sockets.enter_context(gateway.tls.wrap_socket(client, server_side=True))
            self.broker = sockets.enter_context(socket.create_connection(("127.0.0.1", gateway.broker.port)))
            while True:
                request = _frame(client)
                if not gateway.frozen.is_set():
                    client.sendall(self.answer(request))

    def answer(self, request):
        gateway = self.server
        key, version, correlation = struct.unpack_from(">hhi", request, 4)
        gateway.requests[key] += 1
        reply = None
        if key == SaslHandshakeRequest.API_KEY:
            reply = SaslHandshakeResponse(error_code=0, mechanisms=["PLAIN"])
        elif key == SaslAuthenticateRequest.API_KEY:
            sent = SaslAuthenticateRequest.decode(request, version, header=True, framed=True).auth_bytes
            self.admitted = tuple(bytes(sent).decode().split("\0")[1:]) == gateway.login
            code, words = (
                (0, None) if self.admitted else (SASL_AUTHENTICATION_FAILED, "Invalid username or password")
            )
            reply = SaslAuthenticateResponse(error_code=code, error_message=words, auth_bytes=b"")
        elif key in gateway.dropped or not (self.admitted or key == API_VERSIONS):
            raise EOFError
        elif key == METADATA:
            gateway.leader_moved.clear()
        elif key == ListOffsetsRequest.API_KEY and gateway.leader_moved.is_set():
            (topic,) = ListOffsetsRequest.decode(request, version, header=True, framed=True).topics
            answer = ListOffsetsResponse.ListOffsetsTopicResponse
            refusal = answer.ListOffsetsPartitionResponse(partition_index=0, error_code=NOT_LEADER)
            reply = ListOffsetsResponse(topics=[answer(name=topic.name, partitions=[refusal])])
        elif key == CreateTopicsRequest.API_KEY and gateway.creation:
            (topic,) = CreateTopicsRequest.decode(request, version, header=True, framed=True).topics
            if code := gateway.creation(topic.name, {config.name for config in topic.configs}):
                result = CreateTopicsResponse.CreatableTopicResult(
                    name=topic.name, error_code=code, error_message=None
                )
                reply = CreateTopicsResponse(topics=[result])
        if reply is not None:
            reply.API_VERSION = version
            reply.with_header(correlation)
            return reply.encode(header=True, framed=True)
        self.broker.sendall(request)
        # Clients connect to the address that the broker names, which must be this one.
        theirs, ours = (
            b"127.0.0.1" + struct.pack(">i", p) for p in (gateway.broker.port, gateway.server_address[1])
        )
        return _frame(self.broker).replace(theirs, ours)


def _frame(connection):
    head = _exactly(connection, 4)
    return head + _exactly(connection, struct.unpack(">i", head)[0])


def _exactly(connection, size):
    data = b""
    while len(data) < size:
        if not (part := connection.recv(min(size - len(data), 1 << 20))):
            raise EOFError
        data += part
    return data
