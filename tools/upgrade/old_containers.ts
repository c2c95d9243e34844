// No release of ours makes a container of version 1, but each may have taken some over from Python.

import { peerProgram } from "../grid/peer.ts";
import type { GridNode } from "../grid/node.ts";
import { runOk } from "../grid/process.ts";

const REWRAP = `
import os, sys
from allmydata.storage import immutable_schema, mutable_schema
from allmydata.storage.immutable import ShareFile
from allmydata.storage.lease import LeaseInfo
from allmydata.storage.mutable import MutableShareFile
from allmydata.storage.shares import get_share_file
from allmydata.util.base32 import a2b

path = sys.argv[1]
tub, renew, cancel = (a2b(word.encode()) for word in sys.argv[2:])
first = lambda module: next(s for s in module.ALL_SCHEMAS if s.version == 1)
old = get_share_file(path)
[held] = old.get_leases()
assert held.is_renew_secret(renew)
lease = LeaseInfo(held.owner_num, renew, cancel, held.get_expiration_time(), tub)
if old.sharetype == "mutable":
    [data] = old.readv([(0, 2**30)])
    with open(path, "rb") as file:
        enabler = file.read(84)[52:]
    os.remove(path)
    new = MutableShareFile(path, schema=first(mutable_schema))
    new.create(tub, enabler)
    new.writev([(0, data)], None)
    new.add_lease(2**30, lease)
else:
    data = old.read_share_data(0, 2**30)
    os.remove(path)
    new = ShareFile(path, len(data), True, schema=first(immutable_schema))
    new.write_share_data(0, data)
    new.add_lease(lease)
`;

/** Has Python move a share, with the gateway's lease, into version 1. Stop the server first. */
export async function rewrapInVersion1(
  shareFile: string,
  { cap, server, gateway }: { cap: string; server: GridNode; gateway: GridNode },
): Promise<void> {
  const tubId = /^pb:\/\/(\w+)@/.exec(server.read("private/storage.furl"))![1];
  const { text } = await gateway.cliOk(
    ["debug", "dump-cap", "-n", tubId, "-d", gateway.directory, cap],
  );
  const secrets = ["renewal", "cancel"].map((kind) =>
    RegExp(`lease ${kind} secret: (\\w+)`).exec(text)![1]
  );
  await runOk([await peerProgram("python"), "-c", REWRAP, shareFile, tubId, ...secrets]);
}
