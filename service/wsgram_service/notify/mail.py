"""E-mail about a job's end. Blocks, and raises OSError if it should be tried again."""

import logging
import os
import smtplib
import ssl
import subprocess
from collections.abc import Mapping, Sequence
from email.message import EmailMessage
from email.utils import formatdate

from wsgram_service.config.settings import Mail

log = logging.getLogger(__name__)


def send(settings: Mail, addresses: Sequence[str], letter: Mapping[str, str], seconds: float) -> None:
    host = os.uname().nodename
    sender = settings.sender or f"wsgram@{host}"
    name = "".join(each if each.isprintable() else " " for each in letter["name"] or "")[:200]
    message = EmailMessage()
    message["From"] = sender
    message["To"] = ", ".join(addresses)
    message["Subject"] = f"Job {letter['job']} ({name}) is {letter['state']}"
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{letter['job']}@{host}>"  # the same for a repeat
    message["Auto-Submitted"] = "auto-generated"
    text = f"Job {letter['job']} ({name}) is {letter['state']}.\n\n{letter['end']}\n"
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
        log.warning("job %s: the mail server refused %r", letter["job"], refused)


def _through_sendmail(program: str, addresses: Sequence[str], message: EmailMessage, seconds: float) -> None:
    try:
        command = [program, "-i", "--", *addresses]
        subprocess.run(command, input=message.as_bytes(), capture_output=True, timeout=seconds, check=True)
    except subprocess.SubprocessError as error:
        raise OSError(f"{program} failed: {getattr(error, 'stderr', None) or error}") from error
