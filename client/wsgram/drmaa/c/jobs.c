/* Submitting, controlling and waiting, which the helper does, and reading the `stat` that a wait gives. */
#include "shim.h"

#define ID_SIZE 37
#define SIGNAL_OF(stat) ((stat) >> 8 & 0xFF)

static bool name_job(struct call *call, const char *job_id) {
    if (!need(call, job_id, "the job id")) return false;
    words_add(&call->request, job_id);
    return true;
}

int drmaa_run_job(char *job_id, size_t size, const drmaa_job_template_t *jt, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (need_session(&call) && need_room(&call, job_id, size, ID_SIZE) && need(&call, jt, "the template")) {
        add_template(&call, jt);
        if (ask_helper(&call)) copy_text(job_id, size, result(&call));
    }
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_run_bulk_jobs(drmaa_job_ids_t **job_ids, const drmaa_job_template_t *jt, int start, int end, int step,
                        char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    words_add_number(&call.request, start);
    words_add_number(&call.request, end);
    words_add_number(&call.request, step);
    if (need_session(&call) && need(&call, job_ids, "the place for the list") && need(&call, jt, "the template")) {
        add_template(&call, jt);
        if (ask_helper(&call)) *job_ids = results_as_list(&call);
    }
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_control(const char *job_id, int action, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_job(&call, job_id)) {
        words_add_number(&call.request, action);
        ask_helper(&call);
    }
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_job_ps(const char *job_id, int *state, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_job(&call, job_id) && need(&call, state, "the place for the state"))
        *state = ask_helper(&call) ? atoi(result(&call)) : DRMAA_PS_UNDETERMINED;
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_synchronize(const char *job_ids[], signed long timeout, int dispose, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    words_add_number(&call.request, timeout);
    words_add_number(&call.request, dispose);
    words_add_all(&call.request, job_ids);
    if (need(&call, job_ids, "the array of job ids")) ask_helper(&call);
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_wait(const char *job_id, char *ended_id, size_t size, int *stat, signed long timeout,
               drmaa_attr_values_t **usage, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, __func__);
    if (name_job(&call, job_id) && (!ended_id || !size || need_room(&call, ended_id, size, ID_SIZE))) {
        words_add_number(&call.request, timeout);
        if (ask_helper(&call)) {
            copy_text(ended_id, size, result(&call));
            int ending = atoi(result(&call));
            if (stat) *stat = ending;
            if (usage) *usage = results_as_list(&call);
        }
    }
    return finish(&call, diagnosis, diagnosis_size);
}

static int tell(const char *function, int stat, int value, int *place, char *diagnosis, size_t diagnosis_size) {
    struct call call;
    begin(&call, function);
    words_add_number(&call.request, stat);
    if (need(&call, place, "the place for the answer")) words_add_number(&call.answer, *place = value);
    return finish(&call, diagnosis, diagnosis_size);
}

int drmaa_wifexited(int *exited, int stat, char *diagnosis, size_t diagnosis_size) {
    return tell(__func__, stat, !!(stat & WSGRAM_STAT_EXITED), exited, diagnosis, diagnosis_size);
}

int drmaa_wexitstatus(int *exit_status, int stat, char *diagnosis, size_t diagnosis_size) {
    return tell(__func__, stat, stat & 0xFF, exit_status, diagnosis, diagnosis_size);
}

int drmaa_wifsignaled(int *signaled, int stat, char *diagnosis, size_t diagnosis_size) {
    return tell(__func__, stat, !!SIGNAL_OF(stat), signaled, diagnosis, diagnosis_size);
}

int drmaa_wcoredump(int *core_dumped, int stat, char *diagnosis, size_t diagnosis_size) {
    return tell(__func__, stat, !!(stat & WSGRAM_STAT_CORE_DUMPED), core_dumped, diagnosis, diagnosis_size);
}

int drmaa_wifaborted(int *aborted, int stat, char *diagnosis, size_t diagnosis_size) {
    return tell(__func__, stat, !!(stat & WSGRAM_STAT_ABORTED), aborted, diagnosis, diagnosis_size);
}

int drmaa_wtermsig(char *name, size_t size, int stat, char *diagnosis, size_t diagnosis_size) {
    static const char *const names[256] = {[0] = "", WSGRAM_SIGNAL_NAMES};
    char numbered[DRMAA_SIGNAL_BUFFER];
    struct call call;
    begin(&call, __func__);
    words_add_number(&call.request, stat);
    if (need_room(&call, name, size, 1)) {
        snprintf(numbered, sizeof numbered, "SIG%d", SIGNAL_OF(stat));
        copy_text(name, size, names[SIGNAL_OF(stat)] ? names[SIGNAL_OF(stat)] : numbered);
        words_add(&call.answer, name);
    }
    return finish(&call, diagnosis, diagnosis_size);
}
