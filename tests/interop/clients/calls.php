<?php
// Makes each call that it reads, a line of JSON, with SoapClient, and writes the result or the fault.
$tls = stream_context_create(['ssl' => ['cafile' => $argv[1], 'local_cert' => $argv[2]]]);
$clients = [];
while ($line = fgets(STDIN)) {
    [$address, $header, $operation, $input] = json_decode($line, true);
    $client = $clients[$address] ??= new SoapClient(
        "$address?wsdl",
        ['stream_context' => $tls, 'cache_wsdl' => WSDL_CACHE_NONE]
    );
    $client->__setSoapHeaders($header ? new SoapHeader(...$header) : null);
    try {
        echo json_encode(['result' => $client->$operation($input)], JSON_INVALID_UTF8_SUBSTITUTE), "\n";
    } catch (SoapFault $fault) {
        echo json_encode(['fault' => "$fault->faultcode: $fault->faultstring"]), "\n";
    }
}
