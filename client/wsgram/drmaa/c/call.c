/* One call of the API: its arguments, its results, and why it failed. */
#include "shim.h"

#include <stdarg.h>

void begin(struct call *call, const char *function) {
    *call = (struct call){.code = DRMAA_ERRNO_SUCCESS};
    words_add(&call->request, function);
}

bool fail(struct call *call, int code, const char *format, ...) {
    if (call->code) return false;
    char reason[2 * sizeof call->reason];
    va_list values;
    va_start(values, format);
    vsnprintf(reason, sizeof reason, format, values);
    va_end(values);
    copy_text(call->reason, sizeof call->reason, reason);
    call->code = code;
    return false;
}

bool need(struct call *call, const void *pointer, const char *name) {
    return pointer ? !call->code : fail(call, DRMAA_ERRNO_INVALID_ARGUMENT, "%s is NULL", name);
}

bool need_room(struct call *call, const char *buffer, size_t size, size_t least) {
    if (!need(call, buffer, "the buffer")) return false;
    return size >= least ||
           fail(call, DRMAA_ERRNO_INVALID_ARGUMENT, "the buffer has %zu bytes, and needs at least %zu", size, least);
}

const char *result(struct call *call) {
    const char *word = words_next(&call->answer);
    return word ? word : "";
}

void *results_as_list(struct call *call) {
    struct words *list = calloc(1, sizeof *list);
    if (list && !call->answer.starved) {
        for (const char *word; (word = words_next(&call->answer));) words_add(list, word);
        if (!list->starved) return list;
        free(list->bytes);
    }
    free(list);
    fail(call, DRMAA_ERRNO_NO_MEMORY, "there is no memory for the list");
    return NULL;
}

int finish(struct call *call, char *diagnosis, size_t diagnosis_size) {
    trace(call);
    if (call->code) copy_text(diagnosis, diagnosis_size, call->reason);
    free(call->request.bytes);
    free(call->answer.bytes);
    return call->code;
}

const char *drmaa_strerror(int code) {
    static const char *const texts[] = {WSGRAM_ERROR_TEXTS};
    return code >= 0 && (size_t)code < COUNT(texts) ? texts[code] : "unknown error code";
}
