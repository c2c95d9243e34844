"""Reads a JSON list of cases, and writes the cap that Python Tahoe-LAFS gives each."""

import base64
import json
import sys

from allmydata import uri
from allmydata.immutable.encode import Encoder
from allmydata.immutable.upload import Data, EncryptAnUploadable
from twisted.internet import task


async def cap_of(case):
    seed, length = base64.b64decode(case["seed"]), case["length"]
    content = (seed * (length // len(seed) + 1))[:length]
    file = Data(content, convergence=base64.b64decode(case["convergence"]))
    file.set_default_encoding_parameters(
        {"k": case["k"], "happy": 1, "n": case["n"], "max_segment_size": case["maxSegmentSize"]}
    )
    encoder = Encoder()
    await encoder.set_encrypted_uploadable(EncryptAnUploadable(file))
    # With no server to send them to, the shares are still made and hashed.
    encoder.set_shareholders({}, {})
    verifier = await encoder.start()
    key = await file.get_encryption_key()
    return uri.CHKFileURI(
        key, verifier.uri_extension_hash, verifier.needed_shares, verifier.total_shares, verifier.size
    ).to_string().decode()


async def main(_reactor):
    json.dump([await cap_of(case) for case in json.load(sys.stdin)], sys.stdout)


task.react(main)
