PRAGMA application_id = 2004051826;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE credentials (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, pem TEXT NOT NULL, expires REAL NOT NULL, terminates REAL NOT NULL
    );
INSERT INTO "credentials" VALUES('402093ea-e35b-4003-ab39-fbe0c19dbbe6','/O=wsgram/CN=owner','-----BEGIN CERTIFICATE-----
MIIDJTCCAg2gAwIBAgIEY7qbBzANBgkqhkiG9w0BAQsFADAhMQ8wDQYDVQQKDAZ3
c2dyYW0xDjAMBgNVBAMMBW93bmVyMB4XDTI2MTIyNTAyNTgyOFoXDTI3MTIyNTAz
MDMyN1owNjEPMA0GA1UECgwGd3NncmFtMQ4wDAYDVQQDDAVvd25lcjETMBEGA1UE
AwwKMTY3MzE3Mzc2NzCCASIwDQYJKoZIhvcNAQEBBQADggEPADCCAQoCggEBAN+N
2kwobGGdC0QygQXSBETSQtxfSFGkBO7lpZuBUjs9Mw7XWN9p05UHs8/RzG9+1dnA
RLN2s8ygeru4fhEP5x0kR8RRqW//8DfyE29m+HDIepEgM6J3cVDNFnyOWo3vEZrh
/ok6bqgXRHnhOwQJC+HNrBFNdtv0p4HqwS8n4qD7quNkNVpIXymMVeAXtfuSIG+k
/chmGM4mGAQ+fyaaKhsf6NuHPWEY9OcT/XhOJnqC2eMhSXjVpy4EPZ+mkbdibKD7
Fs2kmzZOkV1KSRASfUjkTj0HImHB5lporJHF6NUhaGmEbd7gd60t0biF2NY1e27p
b9VrtVB9vFh+GUqdyf8CAwEAAaNQME4wHQYIKwYBBQUHAQ4BAf8EDjAMMAoGCCsG
AQUFBxUBMA4GA1UdDwEB/wQEAwIFoDAdBgNVHSUEFjAUBggrBgEFBQcDAQYIKwYB
BQUHAwIwDQYJKoZIhvcNAQELBQADggEBAF1zuQbBYLKm9JI+pziOV9YEydmiXxUd
69v6PusVW57hL9M+IuTHIRcS9sXxPDRhKCgNtcXin/K10Hy1gPlOYObiywyi1NgL
PIifYLXj5b6C9xRBUxYlUGgLT5KRTouYSD+6Qi83XuHMesfBEZEckn7A7hukxXDb
+d+BVgqWBppCXKafRgslAZ3cAr0q3frmyxnXgUlO0+eHGnlj1qVF/rc6U2E9ZyUm
cY/lAzYJKWEmXzVfs8oQeBblQlMHFNPfSnR4ZpkqZQ+wF3XUZgXDu8DVokWK7q+W
7kBZQh4aOutWbAGeAtu2WfRM3ayGkt8tMpDm4Mi0mg2NE2UvvokU6+A=
-----END CERTIFICATE-----
-----BEGIN RSA PRIVATE KEY-----
MIIEowIBAAKCAQEA343aTChsYZ0LRDKBBdIERNJC3F9IUaQE7uWlm4FSOz0zDtdY
32nTlQezz9HMb37V2cBEs3azzKB6u7h+EQ/nHSRHxFGpb//wN/ITb2b4cMh6kSAz
ondxUM0WfI5aje8RmuH+iTpuqBdEeeE7BAkL4c2sEU122/SngerBLyfioPuq42Q1
WkhfKYxV4Be1+5Igb6T9yGYYziYYBD5/JpoqGx/o24c9YRj05xP9eE4meoLZ4yFJ
eNWnLgQ9n6aRt2JsoPsWzaSbNk6RXUpJEBJ9SOROPQciYcHmWmiskcXo1SFoaYRt
3uB3rS3RuIXY1jV7bulv1Wu1UH28WH4ZSp3J/wIDAQABAoIBAFtj+mI4BFbDhN+U
ZfqjKOuZqYu9yCrYCsw/RbyU2bEuC7l9f++Vq9G5HGFRO2o5R+OFHpDfbhGxaXtk
qOUAw1K+ijhPyhznXKUCab+ZMOeqjbDWoUVB3ylRLmgtKgfsPB49VXl0UdiV6oCI
+z9jE2B0XGuWZ4j0M6aA+gj1HUkB1fTYg8SrVZSg3jcQ3SzE0z6ImUWLO5l84gbB
X7kzYYnTkW2hKoIIiZ7yCESvQ7AIhkXZrkaVZgIl1+2z2/dtRCF69x5tIUnQ8C0W
gbCTtrzHzhoefYWNewNTOJrpuEdzgbd9yUkQ7UaJhrRHehHriS4MSLZoOP3mi/WA
zu2oSgECgYEA8nXdfIrgF1lXwo5/3R3v8EhuEymHXFXHp/dBka9Esj0k0J4mceYb
TtvvsUwcK76AP+ODnftmBWUzlV/U9cn8cnTiZBrsAYr4Jh9pyRiwnBSHMrRapjX1
3YjSSN1ZwtQHZdKLe/TDzjroe/qjVBKgK1jhVpbn7U0w8E939fTXfd8CgYEA7Am1
kv+5+WKuPe9gKGMA5eWrCCT7AiOXbcyXqH30XMHg2CvFnm0gPciG6eHSp39GpmW9
vE3uZzw0KchORJnCqnTgbpN+IDcMyZajITBHcBFKlNOx1t4aw1ONttBNFUCqA2bl
XmUVfgh9ApherJOGYJUGH3yTYYYYMCJHwh369+ECgYEAmP461n2jTdh4gjH9CP/9
CXgKzVilK2SNabWh0FXyWS4v7tv8kl6K2MX7h7rpA8lfj/D2elfKVpk3ZYhlDvt3
qpmKyXQbfBW+4/9qdxR3TOW/MgWQNdVS4YmWd5gFLeUxDdU/YuZeL+IIFUNgkIp4
OyIIfuUWUC0nNlxO7Aqld60CgYAzNSAJViV4rynyEd6gpGnrdloWmD9EhYgyr/Iv
AbRj80PeYhCrgC1AeiKa1v0mjXw8WVJCaf3Qs8T1U5l3VIxhAp42HxV707WYfm/B
oYG+FGJDy3GHlgPkYFocUTCH7dF0j3wvcGqrPxgv2fKgKhk7FtmPNy2aOMdCmg1L
Vcm+wQKBgG4GzCHkVJ27vr9iM0mmZPmorP9wV3ndxqZ/KRYh43eL5S3ieSrAlaoc
+2f56uNV4tJT2SRShbXsN82CCYs7vRt9fgYOC9ZmDjpbOIG7rhaY3Lh/5o1UGhMc
vWqTiOZfEo2eY010sm5BRWyc38YcsMvTrjASOI0rpWnTn08EHYL0
-----END RSA PRIVATE KEY-----
-----BEGIN CERTIFICATE-----
MIIDYjCCAkqgAwIBAgIUAiXN54d21Dz55ourfjC2TZPyW48wDQYJKoZIhvcNAQEL
BQAwNDEPMA0GA1UECgwGd3NncmFtMSEwHwYDVQQDDBhwZXJzb25hbCBDQSBjOWQ0
NzUxNGUxYzQwHhcNMjYxMjI0MDMwMzI3WhcNMjcxMjI1MDMwMzI3WjAhMQ8wDQYD
VQQKDAZ3c2dyYW0xDjAMBgNVBAMMBW93bmVyMIIBIjANBgkqhkiG9w0BAQEFAAOC
AQ8AMIIBCgKCAQEAv/5bTewn205mz1sBzyHVqLC8dDmu86m+xQCOgf4GTMX5EBMT
BgPSlKS27dL2oBvRmT1HdNELg3LCwutkmY3jBKz+ThFwTa/s43aESsZ5IwuinSKT
GQdIQzolQCNk/6Y62bHYXvSAnzHeOpcfJyHePVV+1rFXYQBhekWSvDoQeWDoSbmn
Q87o5elFfNU10qEdWO1FYF/gtXIpqwcqNBvcrzjhnBXKFpaezIrgMlILOhnaNpMU
HOGeOpITlDCy1Uu9ljlc4iW8fZIojPRK2stEQ9b/NDxSQTq+7Qqcc6f7I5T2kjcY
e/MmvrZvyC0SMa70gMN9caP9LfheGpTrdLMXWwIDAQABo38wfTAdBgNVHQ4EFgQU
4awbIMytw2PCYmfl355qunKLeW4wDAYDVR0TAQH/BAIwADAOBgNVHQ8BAf8EBAMC
BaAwHQYDVR0lBBYwFAYIKwYBBQUHAwEGCCsGAQUFBwMCMB8GA1UdIwQYMBaAFLFE
KRx31q3PsL20k+jktn7W8STzMA0GCSqGSIb3DQEBCwUAA4IBAQCoLTXiiGiHhnuM
nmXd13gh/oHInTMJi2R/XLm2DtsfDd/1/yBXEipgqTMWlZJf8YDHWTmBu3K8EJuD
Mf7tuyRoY0GtH1WBb2pfhAKN+u115Suw59a3dBGKNd8/cGKCSJnph4RLHpJAzCI3
7Fb2W/e7N+nOXchkwgbpaf5bKJOUr2lKp9E2VXyma0zhUIP09+ewfYGmwyTEEP3A
NpDoVwOqsj0vJ42twZ1FvkFtH6SwDmcfs213O4duO31o3+axp70DwywYkut2F5cT
H/SceOVdUAIHBK9E1QlxBVHixwMTrjNmyyF5QgYCdaMwdTaH2ST66N/P/pKmvd2/
1pcEpATl
-----END CERTIFICATE-----
',1829703807.0,1829703807.0);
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
INSERT INTO "facts" VALUES('secret','f4500ed2695556f551063cf53a99f5fc9be196b58af114e433bf09d90d075fa0');
CREATE TABLE graves (
        id TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, job_id TEXT, state TEXT NOT NULL, exit_code INTEGER,
        buried REAL NOT NULL
    );
INSERT INTO "graves" VALUES('9438c82d-8731-49b2-83c9-875741bef6ca','/O=wsgram/CN=owner','uuid:destroyed','Done',0,1.7981678084926326275e+09);
CREATE TABLE jobs (
        serial INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, job_id TEXT, parent TEXT,
        manager TEXT NOT NULL, name TEXT, state TEXT NOT NULL, live INTEGER NOT NULL,
        terminates REAL,
        ended REAL,  -- only where retention applies: a settled job with no parent and no termination time
        record TEXT NOT NULL
    );
INSERT INTO "jobs" VALUES(1,'4e4a7dad-4cbf-4f54-bcac-ae35f9290fc6','/O=wsgram/CN=owner','uuid:done',NULL,'Fork',NULL,'Done',0,NULL,1.79816780824366950989e+09,'{"id":"4e4a7dad-4cbf-4f54-bcac-ae35f9290fc6","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.1399038,"serial":1,"version":4,"job_id":"uuid:done","executable":"/bin/sh","state":"Done","timeline":[[1798167808.2217906,"Active",false],[1798167808.2436695,"CleanUp",false],[1798167808.2436695,"Done",false]],"journal":"03e34c7d47f89013650eca8cd145230a","exit_code":3,"native_id":"4954","usage":{"wall_seconds":0.020961,"user_seconds":0.001114,"system_seconds":0.0,"hosts":["vm"]},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/4e4a7dad-4cbf-4f54-bcac-ae35f9290fc6/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/4e4a7dad-4cbf-4f54-bcac-ae35f9290fc6/stderr"}}');
INSERT INTO "jobs" VALUES(2,'b3b90043-fabd-460c-b024-d4933f0ebbdf','/O=wsgram/CN=owner','uuid:2c3cbe27-93a7-48bd-8b16-0e12e9b6e767',NULL,'Fork',NULL,'Failed',0,NULL,1.79816780823957180976e+09,'{"id":"b3b90043-fabd-460c-b024-d4933f0ebbdf","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.1946194,"serial":2,"version":3,"job_id":"uuid:2c3cbe27-93a7-48bd-8b16-0e12e9b6e767","executable":"/no/such/program","state":"Failed","timeline":[[1798167808.2395718,"Failed",false]],"journal":"03e34c7d47f89013650eca8cd145230a","fault":{"kind":"invalidPathFault","description":"cannot use <executable> \"/no/such/program\": No such file or directory","gt2_error_code":5,"attribute":"executable","path":"/no/such/program","command":"submit","timestamp":"2026-12-25T03:03:28.239572+00:00"},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/b3b90043-fabd-460c-b024-d4933f0ebbdf/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/b3b90043-fabd-460c-b024-d4933f0ebbdf/stderr"}}');
INSERT INTO "jobs" VALUES(4,'bed089ea-0cfa-4602-b9a4-3c1f303c0ee0','/O=wsgram/CN=owner','uuid:963acfb3-4b95-4e81-8878-7f1d00dbb7ce',NULL,'Fork',NULL,'Done',0,NULL,1.79816780833395075799e+09,'{"id":"bed089ea-0cfa-4602-b9a4-3c1f303c0ee0","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.256094,"kind":"workflow","serial":4,"version":6,"job_id":"uuid:963acfb3-4b95-4e81-8878-7f1d00dbb7ce","executable":"/bin/sh","capacity":2,"state":"Done","timeline":[[1798167808.3334453,"Active",false],[1798167808.3339508,"CleanUp",false],[1798167808.3339508,"Done",false]],"exit_code":1,"reached":[0,0,0,2,0,0,2,2,0]}');
INSERT INTO "jobs" VALUES(5,'1482886f-46b9-4f7f-9933-32a904121d34','/O=wsgram/CN=owner',NULL,'bed089ea-0cfa-4602-b9a4-3c1f303c0ee0','Fork',NULL,'Done',0,NULL,NULL,'{"id":"1482886f-46b9-4f7f-9933-32a904121d34","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.256094,"serial":5,"version":4,"executable":"/bin/sh","parent":"bed089ea-0cfa-4602-b9a4-3c1f303c0ee0","rank":0,"array_index":0,"state":"Done","timeline":[[1798167808.3330922,"Active",false],[1798167808.3337624,"CleanUp",false],[1798167808.3337624,"Done",false]],"journal":"03e34c7d47f89013650eca8cd145230a","exit_code":0,"native_id":"4996","usage":{"wall_seconds":0.013337,"user_seconds":0.001805,"system_seconds":0.0,"hosts":["vm"]},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/1482886f-46b9-4f7f-9933-32a904121d34/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/1482886f-46b9-4f7f-9933-32a904121d34/stderr"}}');
INSERT INTO "jobs" VALUES(6,'89db8fc8-1895-4f4d-959c-8ddaf5241ed1','/O=wsgram/CN=owner',NULL,'bed089ea-0cfa-4602-b9a4-3c1f303c0ee0','Fork',NULL,'Done',0,NULL,NULL,'{"id":"89db8fc8-1895-4f4d-959c-8ddaf5241ed1","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.256094,"serial":6,"version":4,"executable":"/bin/sh","parent":"bed089ea-0cfa-4602-b9a4-3c1f303c0ee0","rank":1,"array_index":1,"state":"Done","timeline":[[1798167808.3335946,"Active",false],[1798167808.3339226,"CleanUp",false],[1798167808.3339226,"Done",false]],"journal":"03e34c7d47f89013650eca8cd145230a","exit_code":1,"native_id":"4998","usage":{"wall_seconds":0.00631,"user_seconds":0.00169,"system_seconds":0.0,"hosts":["vm"]},"stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/89db8fc8-1895-4f4d-959c-8ddaf5241ed1/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/89db8fc8-1895-4f4d-959c-8ddaf5241ed1/stderr"}}');
INSERT INTO "jobs" VALUES(7,'118fb624-5297-49c6-9dc6-28b3498bc34f','/O=wsgram/CN=owner','uuid:b3f25f91-7284-451c-83aa-91b1437ba1a6',NULL,'Fork','"held"','Pending',1,NULL,NULL,'{"id":"118fb624-5297-49c6-9dc6-28b3498bc34f","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.328234,"serial":7,"version":2,"job_id":"uuid:b3f25f91-7284-451c-83aa-91b1437ba1a6","name":"held","executable":"/bin/sh","hold":"Pending","state":"Pending","holding":true,"timeline":[[1798167808.328234,"Pending",true]],"subscribed":true}');
INSERT INTO "jobs" VALUES(8,'3867e4be-04b8-4b18-a464-73eca14bf931','/O=wsgram/CN=owner','uuid:892ee3b1-9102-48f9-8e19-c1fd211203da',NULL,'Multi',NULL,'Unsubmitted',1,NULL,NULL,'{"id":"3867e4be-04b8-4b18-a464-73eca14bf931","owner":"/O=wsgram/CN=owner","account":"root","manager":"Multi","origin":"https://127.0.0.1:41119","created":1798167808.3582172,"kind":"workflow","serial":8,"version":2,"job_id":"uuid:892ee3b1-9102-48f9-8e19-c1fd211203da","capacity":2,"reached":[0,0,1,0,0,0,0,0,0],"held":1}');
INSERT INTO "jobs" VALUES(9,'483b8629-2efd-40ab-afcc-d7104d245238','/O=wsgram/CN=owner',NULL,'3867e4be-04b8-4b18-a464-73eca14bf931','Fork','"first"','Pending',1,NULL,NULL,'{"id":"483b8629-2efd-40ab-afcc-d7104d245238","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.3582172,"serial":9,"version":2,"name":"first","executable":"/bin/sh","parent":"3867e4be-04b8-4b18-a464-73eca14bf931","rank":0,"hold":"Pending","state":"Pending","holding":true,"timeline":[[1798167808.3582172,"Pending",true]]}');
INSERT INTO "jobs" VALUES(10,'b0c98f95-add5-4f4f-8251-60aff6f2a6ab','/O=wsgram/CN=owner',NULL,'3867e4be-04b8-4b18-a464-73eca14bf931','Fork',NULL,'Unsubmitted',1,NULL,NULL,'{"id":"b0c98f95-add5-4f4f-8251-60aff6f2a6ab","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.3582172,"serial":10,"version":2,"executable":"/bin/sh","parent":"3867e4be-04b8-4b18-a464-73eca14bf931","rank":1,"needs":[["first",["483b8629-2efd-40ab-afcc-d7104d245238"],"OnSuccess",null,true]],"reason":"waiting for job first"}');
INSERT INTO "jobs" VALUES(11,'28c0872f-fdfa-43ec-b081-d2cacc8a3d33','/O=wsgram/CN=owner','uuid:0803f62b-78d1-4f43-85b7-4d28baf23b6b',NULL,'Fork',NULL,'Active',1,NULL,NULL,'{"id":"28c0872f-fdfa-43ec-b081-d2cacc8a3d33","owner":"/O=wsgram/CN=owner","account":"root","manager":"Fork","origin":"https://127.0.0.1:41119","created":1798167808.3929374,"serial":11,"version":3,"job_id":"uuid:0803f62b-78d1-4f43-85b7-4d28baf23b6b","executable":"/bin/sh","state":"Active","timeline":[[1798167808.4399476,"Active",false]],"step":"run","seen":true,"journal":"03e34c7d47f89013650eca8cd145230a","native_id":"5023","stdout":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/28c0872f-fdfa-43ec-b081-d2cacc8a3d33/stdout"},"stderr":{"path":"/tmp/wsgram-stored/home/.wsgram/spool/28c0872f-fdfa-43ec-b081-d2cacc8a3d33/stderr"}}');
CREATE TABLE litter (job TEXT NOT NULL UNIQUE, account TEXT NOT NULL, remote TEXT, credential TEXT, owner TEXT);
CREATE TABLE outbox (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        subscription TEXT NOT NULL REFERENCES subscriptions ON DELETE CASCADE,
        queued REAL NOT NULL, message TEXT NOT NULL
    );
INSERT INTO "outbox" VALUES(1,'b7486212-2522-4ce2-b3be-d0ae65dfed16',1.79816780832893610003e+09,'<job:stateChangeNotificationMessage><types:state>Pending</types:state><types:exitCode>0</types:exitCode><types:holding>true</types:holding></job:stateChangeNotificationMessage>');
CREATE TABLE subscriptions (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL,
        job TEXT,  -- NULL once the job is gone: the subscription goes when its last message is delivered
        topic TEXT NOT NULL, consumer TEXT NOT NULL, producer TEXT NOT NULL, use_notify INTEGER NOT NULL,
        created REAL NOT NULL, terminates REAL, paused INTEGER NOT NULL
    );
INSERT INTO "subscriptions" VALUES('b7486212-2522-4ce2-b3be-d0ae65dfed16','/O=wsgram/CN=owner','118fb624-5297-49c6-9dc6-28b3498bc34f','types:state','{"address": "http://127.0.0.1:9/consumer"}','{"address": "https://127.0.0.1:41119/wsrf/services/ManagedExecutableJobService", "key": "118fb624-5297-49c6-9dc6-28b3498bc34f"}',1,1.79816780832823395726e+09,NULL,0);
CREATE INDEX jobs_of_owner ON jobs (owner);
CREATE INDEX jobs_in_state ON jobs (owner, state);
CREATE INDEX jobs_on_top ON jobs (owner) WHERE parent IS NULL;
CREATE INDEX jobs_by_name ON jobs (owner, name) WHERE name IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_job_id ON jobs (owner, job_id) WHERE job_id IS NOT NULL;
CREATE INDEX jobs_of_parent ON jobs (parent) WHERE parent IS NOT NULL;
CREATE INDEX jobs_live ON jobs (live) WHERE live;
CREATE INDEX jobs_terminating ON jobs (terminates) WHERE terminates IS NOT NULL;
CREATE INDEX jobs_ended ON jobs (ended) WHERE ended IS NOT NULL;
CREATE INDEX graves_by_job_id ON graves (owner, job_id) WHERE job_id IS NOT NULL;
CREATE INDEX graves_by_age ON graves (buried);
CREATE INDEX litter_of_account ON litter (account);
CREATE INDEX subscriptions_of_job ON subscriptions (job);
CREATE INDEX subscriptions_terminating ON subscriptions (terminates) WHERE terminates IS NOT NULL;
CREATE INDEX outbox_of_subscription ON outbox (subscription);
CREATE INDEX credentials_of_owner ON credentials (owner);
CREATE INDEX credentials_terminating ON credentials (terminates);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('outbox',1);
COMMIT;
