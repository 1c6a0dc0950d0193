"""Listen on a free port, learn the other sub-job's address through the rendezvous, and exchange greetings."""

import os
import socket
import subprocess

rank = int(os.environ["GLOBUS_GRAM_SUBJOB_RANK"])
host = os.environ.get("PEER_HOST", "127.0.0.1")

with socket.create_server((host, 0)) as server:
    own = f"{host}:{server.getsockname()[1]}"
    # Any language can do this: the command returns when all have called it, with a line for each, in rank order.
    command = [f"{os.environ['GLOBUS_LOCATION']}/bin/wsgram", "rendezvous", "--timeout", "10m", own]
    addresses = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.split()

    other_host, _, other_port = addresses[1 - rank].rpartition(":")
    with socket.create_connection((other_host, int(other_port))) as outgoing:
        outgoing.sendall(f"greetings from sub-job {rank}".encode())
    incoming, _ = server.accept()
    with incoming, incoming.makefile() as message:
        print(f"sub-job {rank} got: {message.read()}")
