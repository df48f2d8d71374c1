"""A FUSE file system that loses and tears what was not synced, as a disk does in a power cut.

    volatile_disk.py FOLDER SEED honest|ignore-syncs

It mounts a copy of FOLDER over FOLDER, and prints a line. When its standard input ends, it cuts
the power: it unmounts, writes what survives to FOLDER, and prints what became of the rest as JSON.

It is a process of its own, because a process that maps a file which it also serves cannot be
killed. The messages are those of <linux/fuse.h>.
"""

import errno
import json
import os
import random
import select
import shutil
import stat
import struct
import subprocess
import sys
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

SECTOR = 512
# A sync takes this long, so that a kill often lands between a write and its sync.
SYNC_SECONDS = 0.001
LARGEST_WRITE = 128 << 10
CACHE_SECONDS = 3600

REQUEST_HEAD = struct.Struct("<IIQQ16x")
FORGET, FSYNC, FSYNCDIR, INTERRUPT, BATCH_FORGET = 2, 20, 30, 36, 42
BIG_WRITES, SETS_MODE, SETS_SIZE, KEEP_CACHE = 1 << 5, 1 << 0, 1 << 3, 1 << 1
OPENED = struct.pack("<QI4x", 0, KEEP_CACHE)


@dataclass
class Write:
    offset: int
    data: bytes

    def apply(self, content: bytearray) -> None:
        content.extend(bytes(max(0, self.offset - len(content))))
        content[self.offset : self.offset + len(self.data)] = self.data

    def sectors(self) -> list["Write"]:
        cuts = range(SECTOR - self.offset % SECTOR, len(self.data), SECTOR)
        bounds = zip([0, *cuts], [*cuts, len(self.data)])
        return [Write(self.offset + start, self.data[start:end]) for start, end in bounds]


@dataclass
class Resize:
    size: int

    def apply(self, content: bytearray) -> None:
        del content[self.size :]
        content.extend(bytes(self.size - len(content)))


class Node:
    """A file or a folder. Each change that is not synced has the number of its request."""

    def __init__(self, number: int, mode: int) -> None:
        self.number, self.mode, self.links = number, mode, 1
        self.content, self.synced_content = bytearray(), bytearray()
        self.changes: deque[tuple[int, Write | Resize]] = deque()
        self.entries: dict[bytes, Node] = {}
        self.synced_entries: dict[bytes, Node] = {}
        self.later_entries: deque[tuple[int, dict[bytes, Node]]] = deque()

    def sync(self, request: int) -> None:
        """Makes durable what was changed before that request."""
        while self.changes and self.changes[0][0] < request:
            self.changes.popleft()[1].apply(self.synced_content)
        while self.later_entries and self.later_entries[0][0] < request:
            self.synced_entries = self.later_entries.popleft()[1]

    def attributes(self) -> bytes:
        size, owner = len(self.content), (os.geteuid(), os.getegid())
        return struct.pack(
            "<3Q36x4I12x", self.number, size, size // SECTOR, self.mode, self.links, *owner
        )

    def entry(self) -> bytes:
        return struct.pack("<4Q8x", self.number, 0, CACHE_SECONDS, 0) + self.attributes()


class FileSystem:
    """Each handler takes a node and a request's body, and returns the reply's body."""

    def __init__(self, folder: Path) -> None:
        self.nodes: dict[int, Node] = {}
        self.requests = 0
        self.root = self.load(folder)
        self.handlers: dict[int, Callable[[Node, bytes], bytes]] = {
            1: lambda node, body: node.entries[name_in(body)].entry(),  # LOOKUP
            3: self.get_attributes,
            4: self.set_attributes,
            9: self.make_folder,
            10: self.unlink,
            12: self.rename,
            14: lambda node, body: OPENED,  # OPEN
            15: self.read,
            16: self.write,
            17: self.free_space,
            18: lambda node, body: b"",  # RELEASE
            26: self.start,
            27: lambda node, body: bytes(16),  # OPENDIR
            28: self.read_folder,
            29: lambda node, body: b"",  # RELEASEDIR
            35: self.create,
            43: self.allocate,
        }

    def new_node(self, mode: int) -> Node:
        node = Node(len(self.nodes) + 1, mode)
        self.nodes[node.number] = node
        return node

    def load(self, path: Path) -> Node:
        node = self.new_node(path.stat().st_mode)
        if path.is_dir():
            node.entries = {os.fsencode(one.name): self.load(one) for one in path.iterdir()}
        else:
            node.content = bytearray(path.read_bytes())
        node.synced_entries, node.synced_content = node.entries.copy(), node.content.copy()
        return node

    def change(self, file: Node, change: Write | Resize) -> None:
        change.apply(file.content)
        file.changes.append((self.requests, change))

    def note_entries(self, folder: Node) -> None:
        folder.later_entries.append((self.requests, folder.entries.copy()))

    def add(self, folder: Node, name: bytes, mode: int) -> bytes:
        folder.entries[name] = self.new_node(mode)
        self.note_entries(folder)
        return folder.entries[name].entry()

    def start(self, node: Node, body: bytes) -> bytes:
        return struct.pack("<4I4xI40x", 7, 31, LARGEST_WRITE, BIG_WRITES, LARGEST_WRITE)

    def free_space(self, node: Node, body: bytes) -> bytes:
        return struct.pack("<5Q3I28x", *[1 << 24] * 5, 4096, 255, 4096)

    def get_attributes(self, node: Node, body: bytes) -> bytes:
        return struct.pack("<Q8x", CACHE_SECONDS) + node.attributes()

    def set_attributes(self, node: Node, body: bytes) -> bytes:
        given, size, mode = struct.unpack_from("<I12xQ44xI", body)
        if given & SETS_SIZE:
            self.change(node, Resize(size))
        if given & SETS_MODE:
            node.mode = mode
        return self.get_attributes(node, body)

    def make_folder(self, node: Node, body: bytes) -> bytes:
        (mode,) = struct.unpack_from("<I", body)
        return self.add(node, name_in(body[8:]), stat.S_IFDIR | mode)

    def create(self, node: Node, body: bytes) -> bytes:
        (mode,) = struct.unpack_from("<4xI", body)
        return self.add(node, name_in(body[16:]), mode) + OPENED

    def unlink(self, node: Node, body: bytes) -> bytes:
        node.entries.pop(name_in(body)).links = 0
        self.note_entries(node)
        return b""

    def rename(self, node: Node, body: bytes) -> bytes:
        target = self.nodes[struct.unpack_from("<Q", body)[0]]
        old, new = body[8:].split(b"\0")[:2]
        target.entries[new] = node.entries.pop(old)
        for folder in {node, target}:
            self.note_entries(folder)
        return b""

    def read(self, node: Node, body: bytes) -> bytes:
        offset, size = struct.unpack_from("<8xQI", body)
        return bytes(node.content[offset : offset + size])

    def write(self, node: Node, body: bytes) -> bytes:
        offset, size = struct.unpack_from("<8xQI", body)
        self.change(node, Write(offset, body[40:]))
        return struct.pack("<I4x", size)

    def allocate(self, node: Node, body: bytes) -> bytes:
        offset, size = struct.unpack_from("<8x2Q", body)
        self.change(node, Resize(max(len(node.content), offset + size)))
        return b""

    def read_folder(self, node: Node, body: bytes) -> bytes:
        """Returns one entry. The kernel asks again for the next."""
        (index,) = struct.unpack_from("<8xQ", body)
        for name, one in list(node.entries.items())[index:]:
            head = struct.pack("<2Q2I", one.number, index + 1, len(name), one.mode >> 12)
            return head + name + bytes(-len(name) % 8)
        return b""


def name_in(body: bytes) -> bytes:
    return body.split(b"\0")[0]


def serve(device: int, files: FileSystem, is_honest: bool) -> None:
    """Returns when standard input ends."""
    # For the id of each sync that is under way: when it ends, its node, and its request's number.
    syncs: dict[int, tuple[float, Node, int]] = {}

    def reply(request_id: int, error: int, body: bytes = b"") -> None:
        os.write(device, struct.pack("<IiQ", 16 + len(body), -error, request_id) + body)

    while True:
        for request_id, (end, node, number) in list(syncs.items()):
            if end <= time.monotonic():
                node.sync(number if is_honest else 0)
                del syncs[request_id]
                reply(request_id, 0)
        ready = select.select([0, device], [], [], SYNC_SECONDS if syncs else None)[0]
        if 0 in ready:
            return
        try:
            request = os.read(device, LARGEST_WRITE + 4096)
        except BlockingIOError:
            continue
        _, code, request_id, node_number = REQUEST_HEAD.unpack_from(request)
        node, body = files.nodes.get(node_number, files.root), request[REQUEST_HEAD.size :]
        files.requests += 1
        if code in (FSYNC, FSYNCDIR):
            syncs[request_id] = (time.monotonic() + SYNC_SECONDS, node, files.requests)
        elif code == INTERRUPT:
            # The caller was killed, so its sync never takes effect.
            (interrupted,) = struct.unpack_from("<Q", body)
            if syncs.pop(interrupted, None):
                reply(interrupted, errno.EINTR)
        elif code in files.handlers:
            try:
                reply(request_id, 0, files.handlers[code](node, body))
            except KeyError:
                reply(request_id, errno.ENOENT)
        elif code not in (FORGET, BATCH_FORGET):
            reply(request_id, errno.ENOSYS)


def save_survivors(node: Node, path: Path, rng: random.Random, luck: float) -> Counter[str]:
    """Each unsynced change survives whole with the chance `luck`, whatever its order.

    A folder's entries are those of some moment since its last sync. Returns the number of writes
    to the database that met each fate.
    """
    fates: Counter[str] = Counter()
    if stat.S_ISDIR(node.mode):
        path.mkdir(exist_ok=True)
        entries = node.synced_entries
        for _, later in node.later_entries:
            if rng.random() >= luck:
                break
            entries = later
        for name, one in entries.items():
            fates += save_survivors(one, path / os.fsdecode(name), rng, luck)
    else:
        for _, change in node.changes:
            parts: list[Write | Resize] = [change]
            if isinstance(change, Write):
                parts = list(change.sectors())
            if rng.random() < luck:
                kept = list(parts)
            else:
                kept = [part for part in parts if luck and rng.random() < 0.5]
            for part in kept:
                part.apply(node.synced_content)
            if path.name in ("vault.db", "vault.db-wal"):
                fates["kept" if len(kept) == len(parts) else "torn" if kept else "lost"] += 1
        path.write_bytes(node.synced_content)
    path.chmod(stat.S_IMODE(node.mode))
    return fates


def main() -> None:
    folder, rng, is_honest = Path(sys.argv[1]), random.Random(sys.argv[2]), sys.argv[3] == "honest"
    files, device = FileSystem(folder), os.open("/dev/fuse", os.O_RDWR | os.O_NONBLOCK)
    options = f"fd=0,rootmode=40000,user_id={os.geteuid()},group_id={os.getegid()}"
    mount = ["mount", "--internal-only", "-t", "fuse", "-o", options, "volatile", str(folder)]
    subprocess.run(mount, stdin=device, check=True)
    print("mounted", flush=True)
    try:
        serve(device, files, is_honest)
    finally:
        os.close(device)
        subprocess.run(["umount", "--lazy", "--no-canonicalize", str(folder)], check=True)
    shutil.rmtree(folder)
    luck = rng.choice([0, 0.5, 0.9, 0.99]) if is_honest else 0
    print(json.dumps(save_survivors(files.root, folder, rng, luck)))


main()
