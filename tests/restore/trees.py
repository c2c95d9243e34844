"""Makes and describes local trees, by none of the product's code. Names are bytes, in hex."""

import hashlib
import json
import os
import random
import stat
import sys


def make(path, node, linkable):
    kind = node["kind"]
    if kind == "hard-link" and linkable:
        return os.link(linkable[node["to"] % len(linkable)], path, follow_symlinks=False)
    if kind == "directory":
        os.mkdir(path)
        for name, child in node["children"]:
            make(os.path.join(path, bytes.fromhex(name)), child, linkable)
    elif kind == "symlink":
        os.symlink(bytes.fromhex(node["target"]), path)
    elif kind == "fifo":
        os.mkfifo(path)
    else:
        with open(path, "wb") as file:
            for what, size in node.get("runs", []):
                if what == "hole":
                    file.seek(size, os.SEEK_CUR)
                else:
                    file.write(bytes(size) if what == "zeros" else random.Random(size).randbytes(size))
            file.truncate()
    if kind != "directory":
        linkable.append(path)
    if os.geteuid() == 0:
        os.chown(path, node["uid"], node["gid"], follow_symlinks=False)
    if kind in ("file", "directory"):
        for key, value in node["xattrs"]:
            os.setxattr(path, b"user." + bytes.fromhex(key), bytes.fromhex(value))
    if kind != "symlink":
        readable = 0 if os.geteuid() == 0 else 0o500
        os.chmod(path, node["mode"] | readable)
    os.utime(path, ns=(0, int(node["mtime"])), follow_symlinks=False)


def holes_in(path, size):
    holes, at = [], 0
    with open(path, "rb") as file:
        while at < size and (start := os.lseek(file.fileno(), at, os.SEEK_HOLE)) < size:
            try:
                at = os.lseek(file.fileno(), start, os.SEEK_DATA)
            except OSError:
                at = size
            holes.append([start, at])
    return holes


def describe(path, shown, found, first_names):
    info = os.lstat(path)
    keys = sorted(os.listxattr(path, follow_symlinks=False))
    facts = found[shown] = {
        "mode": oct(info.st_mode),
        "owner": [info.st_uid, info.st_gid],
        "mtime": str(info.st_mtime_ns),
        "xattrs": [[ascii(k), os.getxattr(path, k, follow_symlinks=False).hex()] for k in keys],
    }
    if stat.S_ISDIR(info.st_mode):
        for name in sorted(os.listdir(path)):
            describe(os.path.join(path, name), f"{shown}/{repr(name)[2:-1]}", found, first_names)
        return found
    facts["firstName"] = first_names.setdefault(info.st_ino, shown)
    facts["device"] = info.st_rdev
    if stat.S_ISLNK(info.st_mode):
        facts["target"] = os.readlink(path).hex()
    if stat.S_ISREG(info.st_mode):
        with open(path, "rb") as file:
            facts["content"] = hashlib.sha256(file.read()).hexdigest()
        facts["holes"] = holes_in(path, info.st_size)
    return found


for line in sys.stdin:
    request = json.loads(line)
    top = os.fsencode(request["path"])
    if "tree" in request:
        make(top, request["tree"], [])
    print(json.dumps(describe(top, ".", {}, {})))
