# Only for an agent of the first release that still runs: see agent/first_release.py. Never change it.
# shellcheck shell=sh disable=SC1091,SC2154,SC2317,SC3045
# The part of each job's script that is the same for all; script.py puts the job's values before it.
# It runs in three roles: `main` once, `watch` as the parent of each process, and `become` as the process itself.
# records.py reads the files that it writes. `true` makes them, since a failed redirection of `:` ends the shell.

wsg_ring() { true 2>/dev/null >|"$wsg_news"; }

wsg_fail() {
    trap - EXIT
    printf '%s\n' "$1" "${2-}" >|"$wsg_records/fault.$wsg_rank"
    exit 1
}

# wsg_ulimit NAME FLAG SOFT HARD. The hard limit cannot go below the soft one, so failing that, lower both.
wsg_ulimit() {
    [ "$1" != nproc ] || (ulimit "$2") >/dev/null 2>&1 || set -- "$1" -p "$3" "$4"
    [ -z "$4" ] || ulimit -H "$2" "$4" 2>/dev/null || ulimit "$2" "$4" || wsg_fail limit "$1"
    [ -z "$3" ] || ulimit -S "$2" "$3" || wsg_fail limit "$1"
}

# Sites define `module` in the profile, which a batch script does not read.
wsg_profile() {
    [ ! -r /etc/profile ] || command . /etc/profile </dev/null >/dev/null 2>&1
    cd "$wsg_directory" || wsg_fail directory
}

wsg_line() {
    echo "$1" >|"$wsg_records/setup.$wsg_rank"
    eval "$2" </dev/null || exit
}

wsg_locate() {
    case $wsg_executable in
        /*) return ;;
        */*) ;;
        *)
            wsg_rest=$PATH:
            while [ ! -f "$wsg_directory/$wsg_executable" ] && [ -n "$wsg_rest" ]; do
                wsg_found=${wsg_rest%%:*}
                wsg_found=${wsg_found:-.}/$wsg_executable
                wsg_rest=${wsg_rest#*:}
                if [ -f "$wsg_found" ] && [ -x "$wsg_found" ]; then
                    wsg_executable=$wsg_found
                    return
                fi
            done
            ;;
    esac
    wsg_executable=$wsg_directory/$wsg_executable
}

wsg_exec() {
    # `nice` is there because env would take a program with = in its path for one more variable.
    [ -z "$wsg_renaming" ] || set -- "$wsg_env" -S "$wsg_renaming" "$wsg_nice" -n 0 "$@"
    [ -z "$wsg_mpi" ] || {
        # shellcheck disable=SC2016
        set -- "$wsg_shell" -c \
            'export WSGRAM_RANK="${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-${PMIX_RANK:-${SLURM_PROCID:-0}}}}"; exec "$@"' \
            sh "$@"
        if [ -n "$wsg_mpi_fallback" ] && ! command -v mpirun >/dev/null; then
            PATH=$PATH:$wsg_tools
            wsg_mpi=$wsg_mpi_fallback
        fi
        eval "set -- $wsg_mpi \"\$@\""
        command -v "$1" >/dev/null || wsg_fail launcher "$1"
    }
    [ ! -d "$wsg_stdin" ] || wsg_fail stdin 'Is a directory'
    command exec <"$wsg_stdin" || wsg_fail stdin "$({ true <"$wsg_stdin"; } 2>&1)"
    true >"$wsg_records/ready.$wsg_rank"
    wsg_ring
    trap 'wsg_fail exec' EXIT
    # shellcheck disable=SC3044
    [ -z "${BASH_VERSION-}" ] || shopt -s execfail
    wsg_limits
    exec "$@"
}

# From the job's variables on, PATH is the job's, so only built-in commands are used.
wsg_become() {
    exec 2>>"$wsg_records/log" >&2
    echo $$ >"$wsg_records/pid.$wsg_rank"
    cd "$wsg_directory" || wsg_fail directory "$([ -e "$wsg_directory" ] && echo Permission denied)"
    unset OLDPWD
    command exec >>"$wsg_stdout" || wsg_fail stdout "$({ true >>"$wsg_stdout"; } 2>&1)"
    if [ "$wsg_stderr" = "$wsg_stdout" ]; then
        exec 2>&1
    else
        command exec 2>>"$wsg_stderr" || wsg_fail stderr "$({ true >>"$wsg_stderr"; } 2>&1)"
    fi
    [ -z "$wsg_renaming" ] || { env -S true 2>/dev/null && wsg_env=$(command -v env) wsg_nice=$(command -v nice); } ||
        wsg_fail environment
    wsg_environment
    export WSGRAM_RANK="$wsg_rank" WSGRAM_COUNT="$wsg_count"
    wsg_setup
    set +eu
    [ -z "$wsg_libraries" ] || export LD_LIBRARY_PATH="${LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}$wsg_libraries"
    wsg_locate
    [ -e "$wsg_executable" ] || wsg_fail executable
    [ ! -d "$wsg_executable" ] || wsg_fail executable 'Is a directory'
    [ -x "$wsg_executable" ] || wsg_fail executable 'Permission denied'
    wsg_program
}

wsg_signal() { read -r wsg_pid <"$wsg_records/pid.$wsg_rank" && kill -s "$1" "$wsg_pid"; }

# Ticks are exact for short limits, and `date` makes up for their drift in long ones.
wsg_passed() { [ -n "$1" ] && { [ "$wsg_ticks" -ge "$1" ] || [ $((wsg_now - wsg_begun)) -gt "$1" ]; }; }

# Ends this process at a limit, or when another of the job's has failed.
wsg_clock() {
    trap '' USR1 USR2
    wsg_begun=$(date +%s) wsg_ticks=0
    while sleep 1 && [ -d "$wsg_records" ]; do
        wsg_now=$(date +%s) wsg_ticks=$((wsg_ticks + 1))
        if wsg_passed "$wsg_soft_wall"; then wsg_signal USR1 && wsg_soft_wall=; fi
        # The scheduler has the same limit, and may get there first with SIGKILL.
        if wsg_passed "${wsg_wall:+$((wsg_wall - 2))}"; then true >"$wsg_records/near-limit"; fi
        if wsg_passed "$wsg_wall"; then
            true >"$wsg_records/wall-limit"
        elif [ -n "$wsg_deadline" ] && [ "$wsg_now" -ge "$wsg_deadline" ]; then
            true >"$wsg_records/deadline"
        elif [ ! -e "$wsg_records/failed" ]; then
            continue
        fi
        wsg_signal TERM
        sleep 5
        wsg_signal KILL
        return
    done
}

# Sets wsg_status to the process's wait status, or to nothing if that was lost.
# $? is 137 both for `exit 137` and for SIGKILL, but only for a signal does a shell print a notice. It prints none
# for SIGINT and SIGPIPE, and may start background commands with SIGINT ignored, so Perl is used where there is one.
wsg_wait_status() {
    if command -v perl >/dev/null; then
        # shellcheck disable=SC2016
        wsg_status=$(exec perl -e '$SIG{$_} = sub {} for qw(HUP INT QUIT TERM USR1 USR2 XCPU);
            print $? if system(@ARGV) >= 0' "$wsg_shell" "$wsg_script" become "$wsg_rank")
        return
    fi
    { "$wsg_shell" "$wsg_script" become "$wsg_rank"; } 2>"$wsg_records/notice.$wsg_rank"
    wsg_status=$?
    if [ "$wsg_status" -gt 128 ] && read -r wsg_notice <"$wsg_records/notice.$wsg_rank"; then
        wsg_status=$((wsg_status % 128))
        case $wsg_notice in *core\ dumped* | *coredump*) wsg_status=$((wsg_status + 128)) ;; esac
    else
        wsg_status=$((wsg_status * 256))
    fi
}

wsg_watch() {
    wsg_rank=$1 wsg_ticker=
    trap : HUP INT QUIT USR1 USR2 XCPU
    trap wsg_told=1 TERM
    if [ -n "$wsg_wall$wsg_soft_wall$wsg_deadline" ] || [ "$wsg_watched" -gt 1 ]; then
        wsg_clock >/dev/null 2>&1 &
        wsg_ticker=$!
    fi
    wsg_wait_status
    [ -z "$wsg_ticker" ] || kill -s KILL "$wsg_ticker"
    { echo "${wsg_status:-lost}" && uname -n && times; } >"$wsg_records/rank.$wsg_rank"
    if [ $((${wsg_status:-1} % 128)) -ne 0 ] || [ -e "$wsg_records/fault.$wsg_rank" ] ||
        [ ! -e "$wsg_records/ready.$wsg_rank" ]; then
        # The first to fail is the cause; the others are ended because of it.
        (set -C && echo "$wsg_rank" >"$wsg_records/failed") 2>/dev/null
    fi
    return 0
}

wsg_cut_short() { [ -n "$wsg_told" ] || [ -e stopped ] || [ -e failed ] || [ -e wall-limit ] || [ -e deadline ]; }

# Not every scheduler finds the children of a process that has ended. This does nothing unless we lead the group.
wsg_sweep() { kill -s "$1" -- -$$ 2>/dev/null; }

# For a watcher that a launcher has started. Others may share its group, so they get time to write their records.
wsg_watch_apart() {
    cd "$wsg_records" || exit 1
    wsg_watch "$1"
    wsg_cut_short || exit 0
    for wsg_next in 1 2 3 4 5 6 7 8; do
        set -- rank.*
        [ $# -lt "$wsg_watched" ] || break
        sleep 1
    done
    wsg_sweep KILL
    exit 0
}

wsg_here() {
    wsg_next=0
    while [ "$wsg_next" -lt "$wsg_watched" ]; do
        wsg_watch "$wsg_next" &
        wsg_next=$((wsg_next + 1))
    done
}

# wsg_across HOSTS COMMAND...: HOSTS has a word for each slot, this host first; COMMAND takes a host and a command.
wsg_across() {
    wsg_hosts=$(printf '%s\n' "$1" | awk -v count="$wsg_watched" '
        { for (i = 1; i <= NF; i++) slot[slots++] = $i }
        END { for (i = 0; slots && i < count; i++) print slot[int(i * slots / count)] }')
    [ -n "$wsg_hosts" ] || { wsg_here; return; }
    shift
    wsg_next=0 wsg_first=
    for wsg_host in $wsg_hosts; do
        if [ "$wsg_host" = "${wsg_first:=$wsg_host}" ]; then
            wsg_watch "$wsg_next" &
        else
            { "$@" "$wsg_host" "$wsg_shell" "$wsg_script" watch "$wsg_next" || true >>"$wsg_records/failed"; } &
        fi
        wsg_next=$((wsg_next + 1))
    done
}

wsg_stopped() {
    [ ! -e "$wsg_records/stopped" ] || return 0
    echo "$1" >"$wsg_records/stopped"
    wsg_ring
    [ -z "$wsg_forward" ] || wsg_sweep TERM
}

wsg_sizes() {
    for wsg_file in "$wsg_stdout" "$wsg_stderr"; do
        if [ -e "$wsg_file" ] && [ ! -f "$wsg_file" ]; then
            echo -1
        else
            { wc -c <"$wsg_file" || echo 0; } 2>/dev/null
        fi
    done
}

# Only one run can make the file `started`. The driver makes it too, to be sure that a job will never run.
wsg_claim() {
    wsg_identify
    wsg_before=$(wsg_sizes)
    (set -C && printf '%s\n' "$wsg_id" "$wsg_before" >started) 2>/dev/null && return
    read -r wsg_owner <started
    [ "$wsg_owner" = "$wsg_id" ] || exit 0
    [ ! -e end ] || [ -e stopped ] || exit 0
    if [ -z "$wsg_rerun" ]; then
        true >again
        wsg_ring
        exit 1
    fi
    rm -f end stopped failed near-limit wall-limit deadline pid.* ready.* fault.* rank.*
}

wsg_main() {
    cd "$wsg_records" || exit 1
    exec </dev/null >>log 2>&1
    while [ -n "$wsg_start" ] && [ "$(date +%s)" -lt "$wsg_start" ]; do sleep 1; done
    wsg_claim
    trap 'wsg_stopped HUP' HUP
    trap 'wsg_stopped INT' INT
    trap 'wsg_stopped TERM' TERM
    trap : QUIT USR1 USR2 XCPU
    if [ -n "$wsg_deadline" ] && [ "$(date +%s)" -ge "$wsg_deadline" ]; then
        true >deadline
    else
        wsg_launch
        until wait; do :; done
    fi
    trap '' HUP INT TERM
    wsg_sizes >end.new && mv end.new end
    wsg_ring
    if wsg_cut_short; then
        wsg_sweep KILL
        exit 1
    fi
    wsg_sweep TERM
    wsg_code=0
    for wsg_file in rank.*; do
        read -r wsg_status <"$wsg_file" && [ "$wsg_status" != 0 ] && wsg_code=$((wsg_status / 256))
    done
    # Grid Engine takes these two codes as orders.
    case $wsg_code in 99 | 100) exit 1 ;; *) exit "$wsg_code" ;; esac
}

PATH=$wsg_tools wsg_told=
case ${1-main} in
    main) wsg_main ;;
    watch) wsg_watch_apart "$2" ;;
    become) wsg_rank=$2 && wsg_become ;;
esac
