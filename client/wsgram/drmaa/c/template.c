/* Job templates. The helper judges each value, and it is kept here as it was given. */
#include "shim.h"

static const struct {
    const char *name, *unset;
    bool vector;
} attributes[] = {WSGRAM_ATTRIBUTES};

struct drmaa_job_template_s {
    struct words values[COUNT(attributes)];
};

static pthread_mutex_t template_lock = PTHREAD_MUTEX_INITIALIZER;

static void lock_templates(void) { pthread_mutex_lock(&template_lock); }
static void unlock_templates(void) { pthread_mutex_unlock(&template_lock); }

__attribute__((constructor)) static void guard_templates(void) {
    pthread_atfork(lock_templates, unlock_templates, unlock_templates);
}

/* Its place in `attributes`; or -1, and the call has failed. */
static int find(struct call *call, const char *name, bool vector) {
    for (size_t at = 0; at < COUNT(attributes); at++)
        if (attributes[at].vector == vector && !strcmp(attributes[at].name, name)) return (int)at;
    fail(call, DRMAA_ERRNO_INVALID_ARGUMENT, "there is no %s attribute \"%s\"", vector ? "vector" : "scalar", name);
    return -1;
}

static bool name_attribute(struct call *call, const drmaa_job_template_t *jt, const char *name) {
    if (!need(call, jt, "the template") || !need(call, name, "the attribute's name")) return false;
    words_add(&call->request, name);
    return true;
}

static void set(struct call *call, drmaa_job_template_t *jt, const char *name, const char *const *values, bool vector) {
    words_add_all(&call->request, values);
    int at = ask_helper(call) ? find(call, name, vector) : -1;
    if (at < 0) return;

    struct words spare = {0};
    words_add_all(&spare, values);
    if (spare.starved) {
        fail(call, DRMAA_ERRNO_NO_MEMORY, "there is no memory for the value");
    } else {
        lock_templates();
        struct words old = jt->values[at];
        jt->values[at] = spare;
        spare = old;
        unlock_templates();
    }
    free(spare.bytes);
}

static bool get(struct call *call, const drmaa_job_template_t *jt, const char *name, bool vector) {
    int at = find(call, name, vector);
    if (at < 0) return false;
    lock_templates();
    words_append(&call->answer, jt->values[at].bytes, jt->values[at].size);
    unlock_templates();
    if (!vector && !call->answer.count) words_add(&call->answer, attributes[at].unset);
    return !call->answer.starved || fail(call, DRMAA_ERRNO_NO_MEMORY, "there is no memory for the value");
}

static int list_names(const char *function, bool vector, drmaa_attr_names_t **names, char *diagnosis, size_t size) {
    struct call call;
    begin(&call, function);
    for (size_t at = 0; at < COUNT(attributes); at++)
        if (attributes[at].vector == vector) words_add(&call.answer, attributes[at].name);
    if (need(&call, names, "the place for the list")) *names = results_as_list(&call);
    return finish(&call, diagnosis, size);
}

/* A native specification can ask for these, as they are now and not as they were when the helper started. */
static void add_surroundings(struct words *request) {
    char *directory = getcwd(NULL, 0);
    words_add_all(request, (const char *[]){"cwd", "-1", directory ? directory : "", "environ", NULL});
    free(directory);
    long count = 0;
    while (environ && environ[count]) count++;
    words_add_number(request, count);
    words_add_all(request, (const char *const *)environ);
}

void add_template(struct call *call, const drmaa_job_template_t *jt) {
    bool native = false;
    call->traced = call->request.count; /* the trace has shown each attribute as it was set */
    lock_templates();
    for (size_t at = 0; at < COUNT(attributes); at++) {
        const struct words *values = &jt->values[at];
        if (!values->count) continue;
        words_add(&call->request, attributes[at].name);
        words_add_number(&call->request, attributes[at].vector ? (long)values->count : -1);
        words_append(&call->request, values->bytes, values->size);
        native |= !strcmp(attributes[at].name, DRMAA_NATIVE_SPECIFICATION);
    }
    unlock_templates();
    if (native) add_surroundings(&call->request);
}

int drmaa_allocate_job_template(drmaa_job_template_t **jt, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (need(&call, jt, "the place for the template") && need_session(&call) && !(*jt = calloc(1, sizeof **jt)))
        fail(&call, DRMAA_ERRNO_NO_MEMORY, "there is no memory for a template");
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_delete_job_template(drmaa_job_template_t *jt, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (need(&call, jt, "the template"))
        for (size_t at = 0; at < COUNT(attributes); at++) free(jt->values[at].bytes);
    free(jt);
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_set_attribute(drmaa_job_template_t *jt, const char *name, const char *value, char *diagnosis,
                        size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_attribute(&call, jt, name) && need(&call, value, "the value"))
        set(&call, jt, name, (const char *[]){value, NULL}, false);
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_set_vector_attribute(drmaa_job_template_t *jt, const char *name, const char *values[], char *diagnosis,
                               size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_attribute(&call, jt, name) && need(&call, values, "the array of values"))
        set(&call, jt, name, values, true);
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_get_attribute(drmaa_job_template_t *jt, const char *name, char *value, size_t size, char *diagnosis,
                        size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_attribute(&call, jt, name) && need_room(&call, value, size, 1) && get(&call, jt, name, false))
        copy_text(value, size, result(&call));
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_get_vector_attribute(drmaa_job_template_t *jt, const char *name, drmaa_attr_values_t **values,
                               char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_attribute(&call, jt, name) && need(&call, values, "the place for the list") && get(&call, jt, name, true))
        *values = results_as_list(&call);
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_get_attribute_names(drmaa_attr_names_t **names, char *diagnosis, size_t diagnosis_size) {
    return list_names(__func__, false, names, diagnosis, diagnosis_size);
}

int drmaa_get_vector_attribute_names(drmaa_attr_names_t **names, char *diagnosis, size_t diagnosis_size) {
    return list_names(__func__, true, names, diagnosis, diagnosis_size);
}
