import email
import email.policy
import socket
from dataclasses import replace

from aiosmtpd.controller import Controller

from tests.support.service import eventually
from wsgram.drmaa import JobTemplate

ADDRESSES = ["ada@example.org", "bo@example.org"]
TEMPLATE = JobTemplate("/bin/false", email=ADDRESSES, job_name="x\r\nBcc: eve@example.org\r\n\r\n.")


class Inbox(list):
    async def handle_DATA(self, _server, _session, envelope):
        self.append(envelope)
        return "250 OK"


def test_one_mail_for_a_job_and_one_for_a_bulk_through_smtp(start_service, session_at):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = Controller(inbox := Inbox(), "127.0.0.1", port, ready_timeout=60)
    server.start()
    try:
        service = start_service(f'[mail]\nsmtp_host = "127.0.0.1"\nsmtp_port = {port}\n')
        with session_at(service) as session:
            session.wait(session.run_job(replace(TEMPLATE, block_email=True, job_name="blocked")))
            job = session.wait(session.run_job(TEMPLATE)).job_id
            eventually(lambda: inbox)
            session.synchronize(session.run_bulk_jobs(TEMPLATE, 1, 3))
        eventually(lambda: len(inbox) > 1)
    finally:
        server.stop()
    assert [envelope.rcpt_tos for envelope in inbox] == [ADDRESSES] * 2
    assert not any(b"blocked" in envelope.content for envelope in inbox)
    message = email.message_from_bytes(inbox[0].content, policy=email.policy.default)
    assert job in message["Subject"]
    assert "Bcc" not in message
    assert "Exit code 1" in message.get_content()


def test_mail_through_sendmail(start_service, session_at, tmp_path):
    (sendmail := tmp_path / "sendmail").write_text(
        f'#!/bin/sh\ncd {tmp_path}\n{{ echo "$*"; cat; }} >new\nmv new sent\n'
    )
    sendmail.chmod(0o755)
    with session_at(start_service(f'[mail]\nsendmail = "{sendmail}"\n')) as session:
        job = session.run_job(JobTemplate.from_attributes({"drmaa_remote_command": "true", "drmaa_v_email": ["a, b"]}))
    eventually((tmp_path / "sent").exists)
    words, _, message = (tmp_path / "sent").read_text().partition("\n")
    assert words.endswith("-- a b")
    assert job in message
