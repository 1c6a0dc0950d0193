// Makes each call that it reads, a line of JSON, with the package soap, and writes the result or the fault.
import { readFileSync } from "node:fs";
import { Agent } from "node:https";
import { createInterface } from "node:readline";
import soap from "soap";

const [ca, pem] = process.argv.slice(2).map((path) => readFileSync(path));
const httpsAgent = new Agent({ ca, cert: pem, key: pem });
const clients = {};
for await (const line of createInterface(process.stdin)) {
  const [address, header, operation, input] = JSON.parse(line);
  const client = (clients[address] ??= await soap.createClientAsync(`${address}?wsdl`, { wsdl_options: { httpsAgent } }));
  client.clearSoapHeaders();
  if (header) client.addSoapHeader({ [header[1]]: header[2] }, "", "key", header[0]);
  try {
    const [result] = await client[`${operation}Async`](input, { httpsAgent });
    console.log(JSON.stringify({ result: result ?? null }));
  } catch (error) {
    console.log(JSON.stringify({ fault: error.message }));
  }
}
