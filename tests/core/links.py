"""Workers in this process."""

from netcover.core._models._workers import LocalLink


class FailingLink(LocalLink):
    """Its answer is lost whenever `fails` says so. It counts the bytes that travel."""

    sent = received = 0

    def __init__(self, kind, fails=bool):
        super().__init__(kind)
        self.fails = fails

    def _send(self, message):
        answer = super()._send(message)()
        self.sent, self.received = self.sent + len(message), self.received + len(answer)

        def maybe():
            if self.fails():
                raise ConnectionError
            return answer

        return maybe


def local(count, fails=bool):
    """A `Connect` to so many workers. Its `links` are the latest that it made."""

    def connect(kind):
        connect.links = [FailingLink(kind, fails) for _ in range(count)]
        return connect.links

    return connect
