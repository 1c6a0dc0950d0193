/* What the library says of itself, with or without a session. */
#include "shim.h"

static int say(const char *function, bool by_session, const char *otherwise, char *text, size_t size, char *diagnosis,
               size_t diagnosis_size) {
    struct call call;
    begin(&call, function);
    if (need_room(&call, text, size, 1)) {
        if (by_session && ask_helper(&call)) {
            copy_text(text, size, result(&call));
        } else if (!by_session || call.code == DRMAA_ERRNO_NO_ACTIVE_SESSION) {
            call.code = DRMAA_ERRNO_SUCCESS;
            copy_text(text, size, otherwise);
            words_add(&call.answer, text);
        }
    }
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_get_contact(char *text, size_t size, char *diagnosis, size_t diagnosis_size) {
    const char *named = getenv(WSGRAM_CONTACT_VARIABLE);
    return say(__func__, true, named && *named ? named : WSGRAM_IDLE_CONTACT, text, size, diagnosis, diagnosis_size);
}

int drmaa_get_DRM_system(char *text, size_t size, char *diagnosis, size_t diagnosis_size) {
    return say(__func__, true, WSGRAM_IDLE_SYSTEM, text, size, diagnosis, diagnosis_size);
}

int drmaa_get_DRMAA_implementation(char *text, size_t size, char *diagnosis, size_t diagnosis_size) {
    return say(__func__, false, WSGRAM_IMPLEMENTATION, text, size, diagnosis, diagnosis_size);
}

int drmaa_version(unsigned int *major, unsigned int *minor, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (need(&call, major, "the place for the major number") && need(&call, minor, "the place for the minor number")) {
        words_add_number(&call.answer, *major = 1);
        words_add_number(&call.answer, *minor = 0);
    }
    return finish(&call, diagnosis, diagnosis_size);
}
