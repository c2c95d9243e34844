"""Real Foolscap tubs, driven by one line of JSON for each request on standard input.

A request is the body of an async function. It sees this module's names and `data`.
"""

import gc, json, sys, textwrap

from foolscap.api import Copyable, Referenceable, RemoteCopy, Tub
from twisted.internet import defer, reactor, stdio, task
from twisted.protocols.basic import LineReceiver
from twisted.python.failure import Failure

tubs = {}
kept = {}


class Point(Copyable, RemoteCopy):
    typeToCopy = copytype = "example.Point"


class Service(Referenceable):
    def remote_echo(self, value):
        return value

    remote_typed = remote_bulk = remote_echo

    def remote_describe(self, value):
        return repr(value)

    def remote_subtract(self, a, b):
        return a - b

    def remote_fail(self, how):
        raise KeyError(how)

    def remote_hang(self):
        return defer.Deferred()

    def remote_call_back(self, target):
        return target.callRemote("subtract", 5, b=3)

    def remote_child(self):
        return Service()


async def start(name, port, pem=None):
    if name in tubs:
        await tubs[name].stopService()
    tub = tubs[name] = Tub(certData=pem)
    tub.listenOn(f"tcp:{port}:interface=127.0.0.1")
    tub.setLocation(f"tcp:127.0.0.1:{port}")
    tub.startService()
    return tub.registerReference(Service(), "python-swissnum")


async def failure_of(call):
    result = await call.addErrback(lambda failure: [failure])
    assert isinstance(result, list) and isinstance(result[0], Failure), result
    return result[0]


def sleep(seconds):
    return task.deferLater(reactor, seconds, lambda: None)


class Requests(LineReceiver):
    delimiter = b"\n"
    MAX_LENGTH = 2**20

    def lineReceived(self, line):
        request = json.loads(line)
        body = textwrap.indent(textwrap.dedent(request["code"]), " ")
        exec(f"async def run(data):\n{body}", globals())
        defer.ensureDeferred(run(request["data"])).addCallbacks(
            lambda result: {"result": result},
            lambda failure: {"error": f"{failure.value!r}\n{failure.getTraceback()}"},
        ).addCallback(lambda reply: self.sendLine(json.dumps(reply).encode()))

    def connectionLost(self, reason):
        reactor.stop()


sys.stdout = sys.stderr
stdio.StandardIO(Requests())
reactor.run()
