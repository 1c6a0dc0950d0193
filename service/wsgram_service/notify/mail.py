"""Tells of a job's end by e-mail."""

import logging
import os
import smtplib
import ssl
import subprocess
from collections.abc import Sequence
from email.message import EmailMessage
from email.utils import formatdate

from wsgram.model.subscriptions import StateMessage
from wsgram_service.config.settings import Mail
from wsgram_service.loop import in_own_thread
from wsgram_service.store.subscriptions import OutboxEntry, Subscription

log = logging.getLogger(__name__)


class MailSender:
    def __init__(self, settings: Mail) -> None:
        self._settings = settings

    def destination(self, subscription: Subscription) -> str:
        return "the mail server"

    async def send(self, subscription: Subscription, entry: OutboxEntry, seconds: float) -> None:
        addresses = subscription.consumer.address.split(",")
        await in_own_thread(_send, self._settings, addresses, subscription.producer.key, entry.notice, seconds)


def _send(settings: Mail, addresses: Sequence[str], job: str, end: StateMessage, seconds: float) -> None:
    host = os.uname().nodename
    sender = settings.sender or f"wsgram@{host}"
    name = "".join(each if each.isprintable() else " " for each in end.name or "")[:200]
    message = EmailMessage()
    message["From"] = sender
    message["To"] = ", ".join(addresses)
    message["Subject"] = f"Job {job} ({name}) is {end.state}"
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{job}@{host}>"  # the same for a repeat
    message["Auto-Submitted"] = "auto-generated"
    how = end.fault.description if end.fault else f"Exit code {end.exit_code}."
    text = f"Job {job} ({name}) is {end.state}.\n\n{how}\n"
    message.set_content(text.encode(errors="backslashreplace").decode(), cte="quoted-printable")
    if settings.smtp_host is None:
        _through_sendmail(settings.sendmail, addresses, message, seconds)
        return
    with smtplib.SMTP(settings.smtp_host, settings.smtp_port, host, seconds) as server:
        if settings.starttls:
            server.starttls(context=ssl.create_default_context())
        try:
            refused = server.send_message(message, sender, addresses)
        except smtplib.SMTPRecipientsRefused as error:
            if any(code < 500 for code, _ in error.recipients.values()):
                raise
            refused = error.recipients
    if refused:
        log.warning("job %s: the mail server refused %r", job, refused)


def _through_sendmail(program: str, addresses: Sequence[str], message: EmailMessage, seconds: float) -> None:
    try:
        command = [program, "-i", "--", *addresses]
        subprocess.run(command, input=message.as_bytes(), capture_output=True, timeout=seconds, check=True)
    except subprocess.SubprocessError as error:
        raise OSError(f"{program} failed: {getattr(error, 'stderr', None) or error}") from error
