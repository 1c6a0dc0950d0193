// Runs a job through the stubs that gSOAP generates from the WSDL.
#include <iostream>

#include "ManagedJobFactoryPortTypeSOAPBinding.nsmap"
#include "soapH.h"

static soap *context = soap_new1(SOAP_C_UTFSTRING);

// Each reply replaces the header, so each call sets it again.
static soap *to(std::string &resource) {
    context->header = soap_new_SOAP_ENV__Header(context);
    context->header->job__ResourceID = &resource;
    return context;
}

static void check(int error) {
    if (error) {
        soap_stream_fault(context, std::cerr);
        exit(125);
    }
}

int main(int argc, char **argv) {
    int first = argc > 2 && std::string(argv[2]) == "--after" ? 4 : 2;
    if (argc <= first) {
        std::cerr << "usage: run_job FACTORY_URL [--after JOB_ID] EXECUTABLE [ARGUMENT...]\n";
        return 2;
    }
    const char *factory = argv[1];
    std::string manager = "Fork", executable = argv[first], name = "gsoap";
    double timeout = 30;
    bool yes = true;

    wg__JobOptionsType options;
    options.jobName = &name;
    _wg__after after;
    wg__DependencyCondition condition = wg__DependencyCondition__OnSuccess;
    if (first == 4) {
        after.__item = argv[3];
        after.condition = &condition;
        options.after = {&after};
    }
    desc__JobDescriptionType description;
    description.wg__wsgram = &options;
    description.executable = &executable;
    description.argument.assign(argv + first + 1, argv + argc);
    job__CreateManagedJobInputType create;
    create.__union_CreateManagedJobInputType = SOAP_UNION__job__union_CreateManagedJobInputType_desc__job;
    create.union_CreateManagedJobInputType.desc__job = &description;
    job__CreateManagedJobOutputType created;
    check(soap_call___gram__createManagedJob(to(manager), factory, nullptr, &create, created));
    const char *job = created.managedJobEndpoint->Address.c_str();
    std::string id = created.managedJobEndpoint->ReferenceProperties->__any[0].get_text();

    LONG64 offset = 0;
    _wg__readOutput read;
    read.stream = wg__StreamEnumeration__stdout;
    read.offset = &offset;
    read.timeoutSeconds = &timeout;
    _wg__readOutputResponse chunk;
    do {
        check(soap_call___control__readOutput(to(id), job, nullptr, &read, chunk));
        std::cout.write(reinterpret_cast<char *>(chunk.data.__ptr), chunk.data.__size);
        offset = chunk.nextOffset;
    } while (!chunk.ended);

    wg__SeenJobType seen;
    seen.__item = id;
    _wg__waitForChange wait;
    wait.job = {&seen};
    wait.timeoutSeconds = &timeout;
    wait.untilEnded = &yes;
    _wg__waitForChangeResponse changes;
    do {
        check(soap_call___control__waitForChange(to(manager), factory, nullptr, &wait, changes));
    } while (changes.status.empty() && changes.unknown.empty());

    _wsrl__Destroy destroy;
    _wsrl__DestroyResponse destroyed;
    check(soap_call___gram__Destroy(to(id), job, nullptr, &destroy, destroyed));
    const wg__StatusType &status = *changes.status[0];
    std::cerr << soap_types__StateEnumeration2s(context, status.state) << "\n";
    return status.state == types__StateEnumeration__Done ? *status.exitCode : 125;
}
