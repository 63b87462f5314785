"""Usage: service_manager.py store|unit COMMAND...

Runs a command as systemd would, and restarts it on SIGUSR1. With `unit` it passes a socket on port 8080, as a socket
unit does. With `store` it keeps the sockets that the command gives it, as FileDescriptorStoreMax= does.
"""
import os
import select
import signal
import socket
import sys

notify = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
notify.bind("\0notify")
kept = []
if sys.argv[1] == "unit":
    unit = socket.create_server(("::", 8080), family=socket.AF_INET6, dualstack_ipv6=True)
    kept.append(("cache.socket", unit.detach()))


def start():
    child = os.fork()
    if child == 0:
        for place, moved in enumerate([os.dup2(descriptor, 100 + i) for i, (_, descriptor) in enumerate(kept)]):
            os.dup2(moved, 3 + place)
            os.close(moved)
        passed = {"LISTEN_PID": str(os.getpid()), "LISTEN_FDS": str(len(kept)), "NOTIFY_SOCKET": "@notify",
                  "LISTEN_FDNAMES": ":".join(name for name, _ in kept)}
        os.execvpe(sys.argv[2], sys.argv[2:], {**os.environ, **passed})
    return child


child = start()
signal.signal(signal.SIGUSR1, lambda *_: os.kill(child, signal.SIGTERM))
while True:
    ended = os.pidfd_open(child)
    while notify in select.select([notify, ended], [], [])[0]:
        text, descriptors, _, _ = socket.recv_fds(notify, 4096, 8)
        fields = dict(line.split("=", 1) for line in text.decode().splitlines())
        for descriptor in descriptors:
            os.set_inheritable(descriptor, False)
            kept.append((fields["FDNAME"], descriptor)) if "FDSTORE" in fields else os.close(descriptor)
        for entry in [entry for entry in kept if "FDSTOREREMOVE" in fields and entry[0] == fields["FDNAME"]]:
            kept.remove(entry)
            os.close(entry[1])
    os.close(ended)
    if os.waitpid(child, 0)[1] != 0:
        sys.exit(1)
    child = start()
