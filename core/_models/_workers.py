"""Objects that workers keep for a model. A connector says how a message reaches a worker."""

import pickle
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

_ATTEMPTS = 3

Wait = Callable[[], Any]


def _packed(thing: object) -> bytes:
    return pickle.dumps(thing, protocol=5)


class Holder:
    """A worker's end of a link. It keeps the object."""

    def __init__(self, kind: type) -> None:
        self.held = kind()

    def answer(self, message: bytes) -> bytes:
        method, arguments = pickle.loads(message)
        return _packed(getattr(self.held, method)(*arguments))


class Link:
    """The way to one `Holder`. If that is gone, a call or the wait for it raises `ConnectionError`."""

    def call(self, method: str, *arguments: Any) -> Wait:
        """Call a method of the object with copies of the arguments. Returns at once, with a way to wait.

        Wait for one call before making the next on the same link, as they may overtake each other.
        """
        wait = self._send(_packed((method, arguments)))
        return lambda: pickle.loads(wait())

    def close(self) -> None:
        """Free the object."""
        raise NotImplementedError

    def _send(self, message: bytes) -> Callable[[], bytes]:
        raise NotImplementedError


class LocalLink(Link):
    """A link to a holder in this process."""

    def __init__(self, kind: type) -> None:
        self.holder = Holder(kind)

    def close(self) -> None:
        del self.holder

    def _send(self, message: bytes) -> Callable[[], bytes]:
        answer = self.holder.answer(message)
        return lambda: answer


# Makes a new object of a class, without arguments, on each worker.
Connect = Callable[[type], Sequence[Link]]

Call = tuple[Any, ...]  # The name of a method, and its arguments.
# Given the number of workers, the calls for each. A generator of calls is read only as they are sent.
Plan = Callable[[int], Iterable[Iterable[Call]]]


class Workers:
    """An object of one class on each worker, which holds a share of some data and is asked about it.

    When a link fails, all objects are made anew on the workers that there are, filled again and asked again.
    So the result must not depend on how the data is shared, and `fill` must make up for earlier questions.
    """

    def __init__(self, connect: Connect, kind: type) -> None:
        self._connect, self._kind = connect, kind
        self._links: Sequence[Link] = ()
        self._data: object = None

    def ask(self, data: object, fill: Plan, question: Plan) -> list[list[Any]]:
        """Each worker's answers to its calls of the `question`.

        `fill` first gives them their shares, unless they still hold this very `data`. Raises
        `ConnectionError` once every attempt has failed.
        """
        attempts = _ATTEMPTS
        while True:
            try:
                self._links = self._links or self._connect(self._kind)
                if self._data is not data:
                    self._follow(fill)
                    self._data = data
                return self._follow(question)
            except BaseException as error:
                self.close()  # After any error, nobody knows which calls the objects have had.
                attempts -= 1
                if not (attempts and isinstance(error, ConnectionError)):
                    raise

    def _follow(self, plan: Plan) -> list[list[Any]]:
        """In rounds of one call for each worker."""
        answers: list[list[Any]] = [[] for _ in self._links]
        for calls in zip_longest(*plan(len(self._links))):
            turns = zip(self._links, calls, answers, strict=True)
            for wait, own in [(link.call(*call), own) for link, call, own in turns if call]:
                own.append(wait())
        return answers

    def close(self) -> None:
        """Let go of the objects, which frees their memory. A later question makes new ones."""
        links, self._links, self._data = self._links, (), None
        for link in links:
            link.close()
