PRAGMA application_id = 2004051826;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE credentials (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, pem TEXT NOT NULL, expires REAL NOT NULL, terminates REAL NOT NULL
    );
INSERT INTO "credentials" VALUES('25350708-8262-4654-8b8b-42035a415a8d','/O=wsgram/CN=owner','-----BEGIN CERTIFICATE-----
MIIDJTCCAg2gAwIBAgIETKgURjANBgkqhkiG9w0BAQsFADAhMQ8wDQYDVQQKDAZ3
c2dyYW0xDjAMBgNVBAMMBW93bmVyMB4XDTI2MTIyNTEwNTIwN1oXDTI3MTIyNTEw
NTcwNlowNjEPMA0GA1UECgwGd3NncmFtMQ4wDAYDVQQDDAVvd25lcjETMBEGA1UE
AwwKMTI4NjA4MzY1NDCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAJ4r
ZHKsjIycvQmpGXWyK2GYMhO6BmrlMBqYGFs3eeUhT/tGwsktWXBX06sqbQgX6eIW
LwrUExHEgmxzwysIW23MYL9nsQ8/7bADQtTIKVC3XZ7hCjDfY6vRLBeR7sed2Xbx
O2Jcqqi5/8OX0DHgfIH56FuDzMtAew1VEW0vw71crGh6lB6wnAJEQPiEtduVwIOT
hM3iUabQGZYyx5e11Exx4sODgwljks8Ls3QeGILKsND6ai6fAChWWbUsh7nFk5ZD
7QgVY+Kf+69+NxfMz74mj761yNGFppGUhc8m9OIasCpumMCwhyUrxRcOcKoWyqSd
JvCSD9UVi+7gk2db17UCAwEAAaNQME4wHQYIKwYBBQUHAQ4BAf8EDjAMMAoGCCsG
AQUFBxUBMA4GA1UdDwEB/wQEAwIFoDAdBgNVHSUEFjAUBggrBgEFBQcDAQYIKwYB
BQUHAwIwDQYJKoZIhvcNAQELBQADggEBAEzptcS3eRvC4mh8lKZ4Fs/5MymwDM3N
7hZm/xvT4+pbKR00vUCKbQ6gNvLqGz/PwyTw9UDWyFfwFx97fAh8QhM0apoUa4oZ
FW90xD2WmsOacq1UlQhAgZTfmLhsWIA9GOZB90dyzSldt6WCJ5AaeiEFszC8dq6o
XuftsVJtxAtkNrC6RDcfHP5O4ix5NpDjecZfl0uoTC3D4gYT2Y51luFvsphnNTta
vzl2zBfLzACevwufid+IWsnXU9169cCsuoSPnFVwXaqMlK8iBfg1R5wypM9vsVke
JD/aLwJzad5fUhM4l0XSHkhfzVZAv1p7HueBK74cgsN9PSyHjBEky0Y=
-----END CERTIFICATE-----
-----BEGIN RSA PRIVATE KEY-----
MIIEpQIBAAKCAQEAnitkcqyMjJy9CakZdbIrYZgyE7oGauUwGpgYWzd55SFP+0bC
yS1ZcFfTqyptCBfp4hYvCtQTEcSCbHPDKwhbbcxgv2exDz/tsANC1MgpULddnuEK
MN9jq9EsF5Hux53ZdvE7YlyqqLn/w5fQMeB8gfnoW4PMy0B7DVURbS/DvVysaHqU
HrCcAkRA+IS125XAg5OEzeJRptAZljLHl7XUTHHiw4ODCWOSzwuzdB4Ygsqw0Ppq
Lp8AKFZZtSyHucWTlkPtCBVj4p/7r343F8zPviaPvrXI0YWmkZSFzyb04hqwKm6Y
wLCHJSvFFw5wqhbKpJ0m8JIP1RWL7uCTZ1vXtQIDAQABAoIBABAVmI7ixh4seDrJ
w+mIl0nC6ODBq5JmQRiLO/rWruIim5gRb5B2uKAohkFjPJg0mlef6uO+gjvt0FeI
BCJVpLqLLJF6UXKcDSc3ha3OtwjaxL3544fpx6B60nGJKQ+KmUkzqdbMVpx24a/5
ubXAvtiW2c6ongRTR9AoxO9mCpEweOf/ecuLCmElegpkGuwgFBxNUdE5+Xx+tANL
W21M5xjUMlwNO3zSsWDC+GtCaYwY1KSX+J0yN3BfmVMQHdk/l385kSeYJ3muWcYH
yYEIRek6jDmw8q48xNJ8xRcLNoPZKf+kztnsejwGq2fg4ev0rKl3fH7X9thw1igk
iAgBu6cCgYEA1PQUQI8RI7Wa1Y6ZgHWlU6bmMDJJSd3u5n9DX8XQKMdHtoNXfwWj
aeYAS0geIH2Q04cZwTRbmRBRpz2ofDvlbQXSk+jx/KAHPqEBsEvwdxFF2TSTu+co
QC4pIrtc3B+UCtsjqlLQ26x/TJ1vVtxQKVAej0SrjNAzpRJI7/pBOtMCgYEAviRa
RdjX64ecfJHrdybJ/Aepz6kRwK8xk8/0MtfRt/njlSoyS2vcWMsRxsXjA2PhC6fF
w2sMgY57ImnwcsTTY2W+rVW15+jt64B5IC8vTOHyOxxwg0uvT/IUdON+SZRskc23
MnfPVqMkdGHfGoo0Y6wvO9Vx8RznBq/uO46vflcCgYEAvXDot0nOiILc29BAk/uU
eKdHrWZ+thydkyVxjTiPZkdpb17GLnSYm/OFHXNpgaPSe6p66donBjJzQSDjyqkJ
/wOoAfa/lunRqBBZTTkxEOsnxQM1zXnk37tw0rn08MmSzFmID9Qegt2gXUrMqmvR
T/87QF5pchohZ16tzfZFowsCgYEAuzBAqviygQ5tsXlaTWAjg3nr5CM29fHDphgY
+aDctvlM4sG65+NU9xlb88tHFURT/kx59kvB8R3a/WM8M1CwJu+4ix6RSbFX4PwG
wveQ4miiNy1lWuy8t8DEANshrcBwLg5O52Fp/on3zpe3s4IR13pgudAFL3DbxAqZ
R4rOHFsCgYEAhfsg7v7lcabJeyCuTjE307wEXOHd8UYw/BkDi8ItKSgN0sDcqOOd
cfxs/LkuO4lG7gHpejD3EF6ku/CXwIilIXeBHZkSXzEfzKGwjVPF+2l8/zTbSLRn
KHVu2IswmzxoxW8+VTQAPb/cxXurlFqpiGy6+dY7PuAWivGk2iXq47M=
-----END RSA PRIVATE KEY-----
-----BEGIN CERTIFICATE-----
MIIDYjCCAkqgAwIBAgIUKPeBl1I8hvj08c0Eef81XjZ6g7MwDQYJKoZIhvcNAQEL
BQAwNDEPMA0GA1UECgwGd3NncmFtMSEwHwYDVQQDDBhwZXJzb25hbCBDQSA0MjI2
ZjRhNTFmNGUwHhcNMjYxMjI0MTA1NzA2WhcNMjcxMjI1MTA1NzA2WjAhMQ8wDQYD
VQQKDAZ3c2dyYW0xDjAMBgNVBAMMBW93bmVyMIIBIjANBgkqhkiG9w0BAQEFAAOC
AQ8AMIIBCgKCAQEAtY7heEj/bZHdfVQixauPJ33+mTPgw7d7rfe5Whxxbhw8dEc2
VpI+yRHfrLjvXpY+nDvibGZB4knLU9h9qsSRjw14NszmdmYeoLyN9AFxEpWhACrU
VaPEMKjEGoIKBYmDhlJou1yUf3bpApFCcS2o3wsvLukhfdmuPr26wfmqzf8ncebS
6TB/3h62eK3twvon0BiNMBdRphazxG5VGPrfQEyFj2CHOFEdPS1kfE2MLqbJSw6f
rFSGEYtwetmiGBeLSwI3emLDiI/kzDkwCK4/GLoKyIXdlax/f99W6m/HQIXtSlqY
xMKLPIjBAEciBh4if9zl/ccMHezrirqIL3V6OQIDAQABo38wfTAdBgNVHQ4EFgQU
6eBZygd52UGJ5DQfvhsm1xDK2DAwDAYDVR0TAQH/BAIwADAOBgNVHQ8BAf8EBAMC
BaAwHQYDVR0lBBYwFAYIKwYBBQUHAwEGCCsGAQUFBwMCMB8GA1UdIwQYMBaAFNtP
y2CiOAczhF3xxk62cC61yaO+MA0GCSqGSIb3DQEBCwUAA4IBAQB5yODa3z3TBlg6
Tcixrjh236Pks/2OgDCF1iVFiQVRmx1JhpXAeW5/S83n+gI/gFUiZZpcob96hb9r
zQyyWDVGDXcEZXCO/7vPJh6bvcwRGm1hU2tYgMrpTEoTxDmi2JUX4AkW0Hue868G
+LbwDjJecp4VaKzNn2jrwX1vwFrCiZ0X7ef6Hdn4Vw/cn+nVluOrg+VR9Kgrp6Hj
yU4cPf9BHUJCgV9dlWH29MjIaR9iMpZsjGsJkg4MyGxVIRqRVAbfjF7fd8K6lbC/
Clfgt/qX4wR89TwdPCxIBtPK/P6wBHT0341+ZyLRaDnToAHb45CTeYi9w2fCNLe+
s4HKqPPO
-----END CERTIFICATE-----
',1829732226.0,1829732226.0);
CREATE TABLE descriptions (serial INTEGER PRIMARY KEY, description TEXT NOT NULL);
INSERT INTO "descriptions" VALUES(1,'["job",{"executable":"/bin/sh","arguments":["-c","echo kept; exit 3","sh"],"strict_variables":true}]');
INSERT INTO "descriptions" VALUES(2,'["job",{"executable":"/no/such/program","strict_variables":true}]');
INSERT INTO "descriptions" VALUES(4,'["job",{"executable":"/bin/sh","arguments":["-c","exit $WSGRAM_ARRAY_INDEX","sh"],"array":{"first":0,"last":1},"strict_variables":true}]');
INSERT INTO "descriptions" VALUES(5,'["job",{"executable":"/bin/sh","arguments":["-c","exit $WSGRAM_ARRAY_INDEX","sh"],"strict_variables":true}]');
INSERT INTO "descriptions" VALUES(6,'["job",{"executable":"/bin/sh","arguments":["-c","exit $WSGRAM_ARRAY_INDEX","sh"],"strict_variables":true}]');
INSERT INTO "descriptions" VALUES(7,'["job",{"executable":"/bin/sh","arguments":["-c","printf \"%s\" \"$1\"","sh","caf\udce9 \u0001"],"hold_state":"Pending","name":"held","strict_variables":true}]');
INSERT INTO "descriptions" VALUES(8,'["multiJob",{"jobs":[{"executable":"/bin/sh","arguments":["-c","echo first","sh"],"hold_state":"Pending","label":"first","strict_variables":true},{"executable":"/bin/sh","arguments":["-c","echo second","sh"],"after":[{"job":"first"}],"strict_variables":true}]}]');
INSERT INTO "descriptions" VALUES(9,'["job",{"executable":"/bin/sh","arguments":["-c","echo first","sh"],"hold_state":"Pending","label":"first","strict_variables":true}]');
INSERT INTO "descriptions" VALUES(10,'["job",{"executable":"/bin/sh","arguments":["-c","echo second","sh"],"after":[{"job":"first"}],"strict_variables":true}]');
INSERT INTO "descriptions" VALUES(11,'["job",{"executable":"/bin/sh","arguments":["-c","n=0; until [ -e \"$1\" ] || [ $((n += 1)) -gt 1200 ]; do sleep 0.05; done; exit 7","sh","/tmp/wsgram-stored/go"],"strict_variables":true}]');
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "facts" VALUES('name','vm-0dc2fdd8');
INSERT INTO "facts" VALUES('secret','daed34249247b45ff9d9a0ff8be1e61379cee82893e3d59ed3351dcefcd78eeb');
CREATE TABLE jobs (
        serial INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, idempotency_key TEXT, parent TEXT,
        manager TEXT NOT NULL, name TEXT, state TEXT NOT NULL, live INTEGER NOT NULL,
        terminates REAL,
        ended REAL,  -- only where retention applies: a settled job with no parent and no termination time
        record TEXT NOT NULL
    );
INSERT INTO "jobs" VALUES(1,'ccd4fad5-3751-4258-a235-4192279ae040','/O=wsgram/CN=owner','uuid:done',NULL,'Fork',NULL,'Done',0,NULL,1.79819622731154036524e+09,'{"id":"ccd4fad5-3751-4258-a235-4192279ae040","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.2747793,"serial":1,"version":4,"idempotency_key":"uuid:done","executable":"/bin/sh","state":"Done","timeline":[[1798196227.3039641,"Active",false],[1798196227.3115404,"CleanUp",false],[1798196227.3115404,"Done",false]],"journal":"279929a4743aed9a9389afc843ba3a5b","exit_code":3,"native_id":"32621","usage":{"wall_seconds":0.005177,"user_seconds":0.001521,"system_seconds":0.0,"hosts":["vm"]},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/ccd4fad5-3751-4258-a235-4192279ae040/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/ccd4fad5-3751-4258-a235-4192279ae040/stderr"}}');
INSERT INTO "jobs" VALUES(2,'4f98a0a8-f556-465a-ad0c-fed9e0c1b611','/O=wsgram/CN=owner','uuid:a6e59637-4a02-4200-8b3a-f9b417f44681',NULL,'Fork',NULL,'Failed',0,NULL,1.7981962273041188717e+09,'{"id":"4f98a0a8-f556-465a-ad0c-fed9e0c1b611","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.2885597,"serial":2,"version":3,"idempotency_key":"uuid:a6e59637-4a02-4200-8b3a-f9b417f44681","executable":"/no/such/program","state":"Failed","timeline":[[1798196227.3041189,"Failed",false]],"journal":"279929a4743aed9a9389afc843ba3a5b","fault":{"kind":"invalidPathFault","description":"cannot use <executable> \"/no/such/program\": No such file or directory","gt2_error_code":5,"attribute":"executable","path":"/no/such/program","command":"submit","timestamp":"2026-12-25T10:57:07.304119+00:00"},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/4f98a0a8-f556-465a-ad0c-fed9e0c1b611/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/4f98a0a8-f556-465a-ad0c-fed9e0c1b611/stderr"}}');
INSERT INTO "jobs" VALUES(4,'0c8a1181-1fc6-4a02-ac44-610539de3df8','/O=wsgram/CN=owner','uuid:0ee7ae48-7084-446f-8a47-372f6d44a908',NULL,'Fork',NULL,'Done',0,NULL,1.79819622732031035418e+09,'{"id":"0c8a1181-1fc6-4a02-ac44-610539de3df8","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.3043065,"kind":"workflow","serial":4,"version":4,"idempotency_key":"uuid:0ee7ae48-7084-446f-8a47-372f6d44a908","executable":"/bin/sh","capacity":2,"state":"Done","timeline":[[1798196227.3201807,"Active",false],[1798196227.3203104,"CleanUp",false],[1798196227.3203104,"Done",false]],"exit_code":1,"reached":[0,0,0,2,0,0,2,2,0]}');
INSERT INTO "jobs" VALUES(5,'7adedd66-be5c-41c9-b44b-a756e4812a85','/O=wsgram/CN=owner',NULL,'0c8a1181-1fc6-4a02-ac44-610539de3df8','Fork',NULL,'Done',0,NULL,NULL,'{"id":"7adedd66-be5c-41c9-b44b-a756e4812a85","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.3043065,"serial":5,"version":3,"executable":"/bin/sh","parent":"0c8a1181-1fc6-4a02-ac44-610539de3df8","rank":0,"array_index":0,"state":"Done","timeline":[[1798196227.3200643,"Active",false],[1798196227.3200643,"CleanUp",false],[1798196227.3200643,"Done",false]],"journal":"279929a4743aed9a9389afc843ba3a5b","exit_code":0,"native_id":"32626","usage":{"wall_seconds":0.002997,"user_seconds":0.001398,"system_seconds":0.0,"hosts":["vm"]},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/7adedd66-be5c-41c9-b44b-a756e4812a85/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/7adedd66-be5c-41c9-b44b-a756e4812a85/stderr"}}');
INSERT INTO "jobs" VALUES(6,'3430ae74-3f91-457e-bdbc-fb255f974f36','/O=wsgram/CN=owner',NULL,'0c8a1181-1fc6-4a02-ac44-610539de3df8','Fork',NULL,'Done',0,NULL,NULL,'{"id":"3430ae74-3f91-457e-bdbc-fb255f974f36","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.3043065,"serial":6,"version":3,"executable":"/bin/sh","parent":"0c8a1181-1fc6-4a02-ac44-610539de3df8","rank":1,"array_index":1,"state":"Done","timeline":[[1798196227.320274,"Active",false],[1798196227.320274,"CleanUp",false],[1798196227.320274,"Done",false]],"journal":"279929a4743aed9a9389afc843ba3a5b","exit_code":1,"native_id":"32627","usage":{"wall_seconds":0.000872,"user_seconds":0.001096,"system_seconds":0.0,"hosts":["vm"]},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/3430ae74-3f91-457e-bdbc-fb255f974f36/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/3430ae74-3f91-457e-bdbc-fb255f974f36/stderr"}}');
INSERT INTO "jobs" VALUES(7,'a0b8fce9-a93e-4766-91e6-56d0f8c7a1d3','/O=wsgram/CN=owner','uuid:a430d466-492d-4d85-8a36-c33e5480b12a',NULL,'Fork','held','Pending',1,NULL,NULL,'{"id":"a0b8fce9-a93e-4766-91e6-56d0f8c7a1d3","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.3143048,"serial":7,"version":2,"idempotency_key":"uuid:a430d466-492d-4d85-8a36-c33e5480b12a","name":"held","executable":"/bin/sh","hold":"Pending","state":"Pending","holding":true,"timeline":[[1798196227.3143048,"Pending",true]],"subscribed":true}');
INSERT INTO "jobs" VALUES(8,'672a02a2-f71b-4e2e-9e78-defc93c10cb1','/O=wsgram/CN=owner','uuid:21d04d3e-e24c-4697-8321-5ca4086c4edf',NULL,'Multi',NULL,'Unsubmitted',1,NULL,NULL,'{"id":"672a02a2-f71b-4e2e-9e78-defc93c10cb1","owner":"/O=wsgram/CN=owner","account":"root","manager":"Multi","origin":"https://127.0.0.1:45927","created":1798196227.323079,"kind":"workflow","serial":8,"version":2,"idempotency_key":"uuid:21d04d3e-e24c-4697-8321-5ca4086c4edf","capacity":2,"reached":[0,0,1,0,0,0,0,0,0],"held":1}');
INSERT INTO "jobs" VALUES(9,'4f02ac2d-da8b-472c-9cff-fb4f7b82b148','/O=wsgram/CN=owner',NULL,'672a02a2-f71b-4e2e-9e78-defc93c10cb1','Fork','first','Pending',1,NULL,NULL,'{"id":"4f02ac2d-da8b-472c-9cff-fb4f7b82b148","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.323079,"serial":9,"version":2,"name":"first","executable":"/bin/sh","parent":"672a02a2-f71b-4e2e-9e78-defc93c10cb1","rank":0,"hold":"Pending","state":"Pending","holding":true,"timeline":[[1798196227.323079,"Pending",true]]}');
INSERT INTO "jobs" VALUES(10,'af58b04f-f943-4ee9-9ebb-4ae4ebbd459c','/O=wsgram/CN=owner',NULL,'672a02a2-f71b-4e2e-9e78-defc93c10cb1','Fork',NULL,'Unsubmitted',1,NULL,NULL,'{"id":"af58b04f-f943-4ee9-9ebb-4ae4ebbd459c","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.323079,"serial":10,"version":2,"executable":"/bin/sh","parent":"672a02a2-f71b-4e2e-9e78-defc93c10cb1","rank":1,"needs":[["first",["4f02ac2d-da8b-472c-9cff-fb4f7b82b148"],"OnSuccess",null,true]],"reason":"waiting for job first"}');
INSERT INTO "jobs" VALUES(11,'4f491bec-6296-4c5f-8a99-91c37a00fa37','/O=wsgram/CN=owner','uuid:592d6602-7d5a-4067-8c96-4f2bb7eb74b2',NULL,'Fork',NULL,'Active',1,NULL,NULL,'{"id":"4f491bec-6296-4c5f-8a99-91c37a00fa37","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:45927","created":1798196227.3268979,"serial":11,"version":3,"idempotency_key":"uuid:592d6602-7d5a-4067-8c96-4f2bb7eb74b2","executable":"/bin/sh","state":"Active","timeline":[[1798196227.3328798,"Active",false]],"step":"run","seen":true,"journal":"279929a4743aed9a9389afc843ba3a5b","native_id":"32628","stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/4f491bec-6296-4c5f-8a99-91c37a00fa37/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/4f491bec-6296-4c5f-8a99-91c37a00fa37/stderr"}}');
CREATE TABLE outbox (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        subscription TEXT NOT NULL REFERENCES subscriptions ON DELETE CASCADE,
        queued REAL NOT NULL, event TEXT NOT NULL
    );
INSERT INTO "outbox" VALUES(1,'5d563f27-0be4-4ae6-adc5-c7174a581ecd',1.79819622731499695776e+09,'["state",{"state":"Pending","holding":true,"name":"held"}]');
CREATE TABLE "pending_clean_ups" (job TEXT NOT NULL UNIQUE, account TEXT NOT NULL, remote TEXT, credential TEXT, owner TEXT);
CREATE TABLE subscriptions (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL,
        job TEXT,  -- NULL once the job is gone: the subscription goes when its last message is delivered
        topic TEXT NOT NULL, consumer TEXT NOT NULL, producer TEXT NOT NULL, use_notify INTEGER NOT NULL,
        created REAL NOT NULL, terminates REAL, paused INTEGER NOT NULL
    , kind TEXT NOT NULL DEFAULT 'soap');
INSERT INTO "subscriptions" VALUES('5d563f27-0be4-4ae6-adc5-c7174a581ecd','/O=wsgram/CN=owner','a0b8fce9-a93e-4766-91e6-56d0f8c7a1d3','types:state','{"address": "http://127.0.0.1:9/consumer"}','{"address": "https://127.0.0.1:45927/wsrf/services/ManagedExecutableJobService", "key": "a0b8fce9-a93e-4766-91e6-56d0f8c7a1d3"}',1,1.79819622731430482859e+09,NULL,0,'soap');
CREATE TABLE "tombstones" (
        id TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, idempotency_key TEXT, state TEXT NOT NULL, exit_code INTEGER,
        destroyed REAL NOT NULL
    );
INSERT INTO "tombstones" VALUES('42f4e9a6-f611-48ea-bcc4-d6ab954225f1','/O=wsgram/CN=owner','uuid:destroyed','Done',0,1.79819622733523082737e+09);
CREATE INDEX jobs_of_owner ON jobs (owner);
CREATE INDEX jobs_in_state ON jobs (owner, state);
CREATE INDEX jobs_on_top ON jobs (owner) WHERE parent IS NULL;
CREATE INDEX jobs_by_name ON jobs (owner, name) WHERE name IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_job_id ON jobs (owner, idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX jobs_of_parent ON jobs (parent) WHERE parent IS NOT NULL;
CREATE INDEX jobs_live ON jobs (live) WHERE live;
CREATE INDEX jobs_terminating ON jobs (terminates) WHERE terminates IS NOT NULL;
CREATE INDEX jobs_ended ON jobs (ended) WHERE ended IS NOT NULL;
CREATE INDEX graves_by_job_id ON "tombstones" (owner, idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX graves_by_age ON "tombstones" (destroyed);
CREATE INDEX litter_of_account ON "pending_clean_ups" (account);
CREATE INDEX subscriptions_of_job ON subscriptions (job);
CREATE INDEX subscriptions_terminating ON subscriptions (terminates) WHERE terminates IS NOT NULL;
CREATE INDEX outbox_of_subscription ON outbox (subscription);
CREATE INDEX credentials_of_owner ON credentials (owner);
CREATE INDEX credentials_terminating ON credentials (terminates);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('outbox',1);
COMMIT;
