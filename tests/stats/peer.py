"""Reports to the gatherer whose FURL is on stdin, with Foolscap. Prints its own tub ID."""
import json, sys
from foolscap.api import ChoiceOf, DictOf, Referenceable, RemoteInterface, Tub
from twisted.internet import defer, task
from zope.interface import implementer


class Provider(RemoteInterface):
    __remote_name__ = "RIStatsProvider.tahoe.allmydata.com"

    def get_stats():
        return DictOf(bytes, DictOf(bytes, ChoiceOf(float, int, None)))


@implementer(Provider)
class Node(Referenceable):
    polled = defer.Deferred()

    def remote_get_stats(self):
        self.polled.callback(None)
        return {b"counters": {b"big": 2**40}, b"stats": {b"half": 0.5, b"unknown": None}}


async def main(reactor):
    tub, node = Tub(), Node()
    tub.startService()
    gatherer = await tub.getReference(sys.stdin.read().strip())
    gatherer.callRemoteOnly("provide", node, "sn\u00e4ke".encode())
    await node.polled
    # The report leaves in this turn, so the answer to any later call shows that it has arrived.
    await task.deferLater(reactor, 0)
    await gatherer.callRemote("absent").addErrback(lambda failure: None)
    print(json.dumps(tub.tubID))


task.react(lambda reactor: defer.ensureDeferred(main(reactor)))
