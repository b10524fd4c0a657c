"""Updates as the service sends them."""

import msgspec

from ..core import Engine, Update


def whole_network(engine: Engine) -> Update:
    """The update that a reset carries."""
    network = engine.network()
    return Update(engine.seq, network.edges, (), (), network.bits, network.threshold)


def encode_update(update: Update, *, reset: bool = False, more: bool = False) -> bytes:
    """The update as one line of JSON.

    >>> encode_update(Update(0, (), (), (), 0.0, None), reset=True)
    b'{"seq":0,"added":[],"removed":[],"changed":[],"bits":0.0,"threshold":null,"reset":true}'
    """
    flags = b',"reset":true' * reset + b',"more":true' * more
    return msgspec.json.encode(update)[:-1] + flags + b"}"
