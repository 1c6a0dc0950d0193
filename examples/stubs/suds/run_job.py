"""Runs a job with suds, which makes its stubs from the WSDL at run time.

python run_job.py http://127.0.0.1:PORT/wsrf/services/ManagedJobFactoryService [--after JOB_ID] /bin/echo hello
"""

import base64
import sys

from suds.client import Client
from suds.sudsobject import Factory

url, *words = sys.argv[1:]

factory = Client(f"{url}?wsdl", cache=None, soapheaders={"ResourceID": "Fork"})
options = factory.factory.create("{urn:wsgram:1}JobOptionsType")
options.jobName = "suds"
if words[0] == "--after":
    after = Factory.property("after", words[1])  # text with attributes
    after._condition = "OnSuccess"
    options.after, words = [after], words[2:]
description = {"executable": words[0], "argument": words[1:], "wsgram": options}
endpoint = factory.service["ManagedJobFactoryPortTypePort"].createManagedJob(job=description).managedJobEndpoint
(job_id,) = endpoint.ReferenceProperties.ResourceID
job = Client(f"{endpoint.Address}?wsdl", cache=None, soapheaders={"ResourceID": job_id})

offset, ended = 0, False
while not ended:
    chunk = job.service["JobControlPort"].readOutput("stdout", offset, timeoutSeconds=30)
    sys.stdout.buffer.write(base64.b64decode(chunk.data or ""))
    offset, ended = chunk.nextOffset, chunk.ended

while not (changes := factory.service["FactoryControlPort"].waitForChange([job_id], 30, untilEnded=True)):
    pass
(status,) = changes.status
job.service["ManagedExecutableJobPortTypePort"].Destroy()
print(status._state, file=sys.stderr)
sys.exit(status._exitCode if status._state == "Done" else 125)
