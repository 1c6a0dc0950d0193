<?php
// Runs a job with PHP's SoapClient, which makes its stubs from the WSDL at run time.
//   php run_job.php CA CREDENTIAL FACTORY_URL [--after JOB_ID] EXECUTABLE [ARGUMENT...]

const JOB = 'http://www.globus.org/namespaces/2004/10/gram/job';
[, $ca, $credential, $url] = $argv;
$words = array_slice($argv, 4);
$tls = stream_context_create(['ssl' => ['cafile' => $ca, 'local_cert' => $credential]]);

function connect(string $address, string $resource, $tls): SoapClient
{
    $client = new SoapClient("$address?wsdl", [
        'stream_context' => $tls,
        'features' => SOAP_SINGLE_ELEMENT_ARRAYS,
        'cache_wsdl' => WSDL_CACHE_NONE,
    ]);
    $client->__setSoapHeaders(new SoapHeader(JOB, 'ResourceID', $resource));
    return $client;
}

$wsgram = ['jobName' => 'php'];
if ($words[0] === '--after') {
    $wsgram['after'] = [['_' => array_splice($words, 0, 2)[1], 'condition' => 'OnSuccess']];
}
$description = ['executable' => $words[0], 'argument' => array_slice($words, 1), 'wsgram' => $wsgram];

try {
    $factory = connect($url, 'Fork', $tls);
    $endpoint = $factory->createManagedJob(['job' => $description])->managedJobEndpoint;
    $id = $endpoint->ReferenceProperties->any['ResourceID'];
    $job = connect($endpoint->Address, $id, $tls);

    $offset = 0;
    do {
        $chunk = $job->readOutput(['stream' => 'stdout', 'offset' => $offset, 'timeoutSeconds' => 30]);
        echo $chunk->data;
        $offset = $chunk->nextOffset;
    } while (!$chunk->ended);

    do {
        $changes = $factory->waitForChange(['job' => [['_' => $id]], 'timeoutSeconds' => 30, 'untilEnded' => true]);
    } while (empty($changes->status) && empty($changes->unknown));
    $found = $job->GetMultipleResourceProperties(['ResourceProperty' => ['types:state', 'types:exitCode']])->any;
    $job->Destroy();
} catch (SoapFault $fault) {
    fwrite(STDERR, "$fault->faultcode: $fault->faultstring\n");
    exit(125);
}
fwrite(STDERR, "{$found['state']}\n");
exit($found['state'] === 'Done' ? $found['exitCode'] : 125);
