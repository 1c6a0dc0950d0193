"""Whether this host has a file system that can hang. A symbolic link can lead there from any path."""

import os
import select

_LOCAL = {
    *(b"ext2", b"ext3", b"ext4", b"xfs", b"btrfs", b"zfs", b"f2fs", b"vfat", b"squashfs", b"erofs", b"overlay"),
    *(b"tmpfs", b"ramfs", b"rootfs", b"devtmpfs", b"nsfs", b"rpc_pipefs", b"proc", b"sysfs", b"cgroup2"),
}
_KERNELS = (b"/proc/", b"/sys/", b"/dev/")


class Mounts:
    def __init__(self) -> None:
        self._changes = select.poll()
        self._table: int | None = None
        self._local = False

    def all_local(self) -> bool:
        try:
            if self._table is None:
                self._table = os.open("/proc/self/mounts", os.O_RDONLY)
                self._changes.register(self._table, select.POLLPRI)
            elif not self._changes.poll(0):
                return self._local
            self._local = False
            with open(self._table, "rb", closefd=False) as table:
                table.seek(0)
                mounts = [line.split(b" ")[1:3] for line in table]
            self._local = all(kind in _LOCAL or path.startswith(_KERNELS) for path, kind in mounts)
        except OSError:
            return False
        return self._local
