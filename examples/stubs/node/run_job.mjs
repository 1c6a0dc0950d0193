// Runs a job with the npm package soap, which makes its stubs from the WSDL at run time.
//   node run_job.mjs CA CREDENTIAL FACTORY_URL [--after JOB_ID] EXECUTABLE [ARGUMENT...]
import { readFileSync } from "node:fs";
import { Agent } from "node:https";
import soap from "soap";

const JOB = "http://www.globus.org/namespaces/2004/10/gram/job";
const [ca, credential, url, ...words] = process.argv.slice(2);
const pem = readFileSync(credential);
const httpsAgent = new Agent({ ca: readFileSync(ca), cert: pem, key: pem });

async function connect(address, resource) {
  const client = await soap.createClientAsync(`${address}?wsdl`, { wsdl_options: { httpsAgent } });
  client.setSecurity({ addOptions: (options) => Object.assign(options, { httpsAgent }) });
  client.addSoapHeader({ ResourceID: resource }, "", "job", JOB);
  return client;
}

async function run() {
  const wsgram = { jobName: "node" };
  if (words[0] === "--after") {
    wsgram.after = [{ $value: words.splice(0, 2)[1], attributes: { condition: "OnSuccess" } }];
  }
  const [executable, ...argument] = words;
  const factory = await connect(url, "Fork");
  const [{ managedJobEndpoint }] = await factory.createManagedJobAsync({ job: { executable, argument, wsgram } });
  const id = managedJobEndpoint.ReferenceProperties.ResourceID;
  const job = await connect(managedJobEndpoint.Address, id);

  let chunk = { nextOffset: 0, ended: false };
  while (!chunk.ended) {
    [chunk] = await job.readOutputAsync({ stream: "stdout", offset: chunk.nextOffset, timeoutSeconds: 30 });
    process.stdout.write(Buffer.from(chunk.data ?? "", "base64"));
  }

  let changes;
  while (!changes) {
    [changes] = await factory.waitForChangeAsync({ job: [id], timeoutSeconds: 30, untilEnded: true });
  }
  const [{ state, exitCode }] = await job.GetMultipleResourcePropertiesAsync({
    ResourceProperty: ["types:state", "types:exitCode"],
  });
  await job.DestroyAsync({});
  console.error(state);
  return state === "Done" ? Number(exitCode) : 125;
}

try {
  process.exitCode = await run();
} catch (error) {
  const fault = error.root?.Envelope?.Body?.Fault;
  if (!fault) throw error;
  console.error(`${fault.faultcode}: ${fault.faultstring}`);
  process.exitCode = 125;
}
