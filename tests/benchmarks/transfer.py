"""A big file to and from a workspace over TLS on loopback, beside curl and nginx doing the same.

    python -m tests.benchmarks.transfer [--megabytes 1000] [--rounds 3]

Both read from and write to the same disk. wsgram's times include the job's creation and an fsync; curl's have neither.
"""

import argparse
import contextlib
import filecmp
import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import wsgram
from tests.support.service import Service, eventually

NGINX = """
daemon off; master_process off; pid {folder}/nginx.pid; error_log {folder}/nginx.log;
events {{}}
http {{
    access_log off; client_max_body_size 0; client_body_buffer_size 1m; output_buffers 2 1m;
    client_body_temp_path {folder}/temp; proxy_temp_path {folder}/temp; fastcgi_temp_path {folder}/temp;
    uwsgi_temp_path {folder}/temp; scgi_temp_path {folder}/temp;
    server {{
        listen 127.0.0.1:{port} ssl; ssl_protocols TLSv1.3;
        ssl_certificate {folder}/nginx.pem; ssl_certificate_key {folder}/nginx.key;
        root {folder}/served; dav_methods PUT;
    }}
}}
"""


@contextlib.contextmanager
def nginx(program, folder):
    """Gives a function that runs curl on a name in the server's folder."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (folder / "served").mkdir()
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port))
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout nginx.key -out nginx.pem"
    subprocess.run(["openssl", *request.split()], cwd=folder, check=True, capture_output=True)

    def curl(name, *options):
        words = ["curl", "-sSf", "--noproxy", "*", "--cacert", folder / "nginx.pem", *options]
        subprocess.run([*words, f"https://127.0.0.1:{port}/{name}"], check=True)

    with subprocess.Popen([program, "-e", folder / "nginx.log", "-c", folder / "nginx.conf"]) as server:
        try:
            eventually((folder / "nginx.pid").exists)
            yield curl
        finally:
            server.terminate()


def one_round(client, curl, folder):
    """Seconds, by direction and tool."""
    big, back, seconds = folder / "big", folder / "back", {}

    @contextlib.contextmanager
    def timed(*key):
        os.sync()  # so that neither pays for the other's writes
        start = time.perf_counter()
        yield
        seconds[key] = time.perf_counter() - start

    def check_and_remove():
        assert filecmp.cmp(big, back / "big", shallow=False)
        shutil.rmtree(back)

    with timed("up", "curl"):
        curl("big", "--upload-file", big)
    with timed("down", "curl"):
        curl("big", "--create-dirs", "--output", back / "big")
    check_and_remove()
    (folder / "served" / "big").unlink()
    with timed("up", "wsgram"):
        job = client.submit(wsgram.JobDescription("/bin/true"), inputs=[big], outputs=["big"])
    job.wait(60).check()
    with timed("down", "wsgram"):
        job.fetch(into=back)
    check_and_remove()
    job.destroy()
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--nginx", default=shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin"))
    options = parser.parse_args()
    if not options.nginx:
        parser.error("nginx is not installed; name it with --nginx")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "big").open("wb") as big:
            big.writelines(os.urandom(10**6) for _ in range(options.megabytes))
        with (
            nginx(options.nginx, folder) as curl,
            Service(folder / "service") as service,
            service.client(transport="zeep") as client,
        ):
            client.submit(wsgram.JobDescription("/bin/true")).wait(60)  # starts the agent
            rounds = [one_round(client, curl, folder) for _ in range(options.rounds)]
    print(f"{options.megabytes} MB; MB/s, median (least to most) of {options.rounds}")
    for direction in ("up", "down"):
        medians = {}
        for tool in ("curl", "wsgram"):
            rates = [options.megabytes / seconds[direction, tool] for seconds in rounds]
            medians[tool] = statistics.median(rates)
            print(f"{direction:5}{tool:7}{medians[tool]:6.0f} ({min(rates):.0f} to {max(rates):.0f})")
        print(f"{direction:5}ratio  {medians['wsgram'] / medians['curl']:6.2f}")


if __name__ == "__main__":
    main()
