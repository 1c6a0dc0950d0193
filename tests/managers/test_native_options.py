"""A native option, or a variable that steers a scheduler, has its effect or is refused by name."""

import shlex

import pytest

from tests.managers.test_mapping import submitted
from wsgram.model.description import JobDescription
from wsgram.model.faults import FaultKind
from wsgram_service.managers import features
from wsgram_service.scheduler_variables import carried_over
from wsgram_service.tasks.messages import ManagerSettings

REFUSED = {
    "Slurm": """
        -Mother | -M other | --clusters=x | --cluster x | --clust=x | --arr=1-3 | --array 1-3 | -a1-3 | -a 1-3 | -Ha1-3
        | -vHMx | : | --wait | -W | -HW | --wrap=id | --wra id | --test-only | --test | --help | -V | --usage | --uid=0
        | job.sh | -- | - | -o out | -oout | --out=out | --error err | -e err | -i in | --open-mode=truncate | -D /tmp
        | --chdir=/tmp | --ch /tmp | --export=ALL | --export=A | --export=PATH=/x | --export=A=b,HOME=/
        | --export-file=f
        | --get-user-env | --requeue | --req | --propagate | --propagate=STACK | --partition | -p
        | '--job-name=a\nb'""",
    "SGE": """
        -t 1-3 | -N x | -sync y | -verify | -w v | -w p | -help | -clear | -@ file | -b y | -o out | -e err | -i in
        | -j y
        | -cwd | -wd /tmp | -V | -v A | -v PATH=/x | -r y | -r yes | -C '#X' | job.sh | -l | -pe""",
    "PBS": """
        -J 1-3 | -J1-3 | -hJ1-3 | -N x | -Nx | -I | -hI | -z | -u other | -X | -- | --version | job.sh | -o out | -oout
        | -e err | -j oe | -k oe | -R e | -V | -v A | -r y | -ry | -W block=true | -Wdepend=x,block=true | -Wumask=077
        | -W sandbox=PRIVATE | -C '#X' | -q""",
    "LSF": """
        -I | -Is | -ISp | -IX | -K | -Jd x | -J 'a[1-3]' | '-Ja[1-3]' | -pack f | -jsdl f | -json f | -yaml f | -h | -V
        | -clusters x | -o out | -oout | -oo out | -e err | -eo err | -i in | -is in | -cwd /tmp | -outdir /tmp
        | -env all
        | -r | -Q 1 | -ul | -Zs | job.sh | -q""",
    "Condor": """
        -queue 3 | -q 3 | --queue 3 | -name x | -n x | -remote x | -r x | -pool x | -addr x | -spool | -s | -i | -dry
        | -dump | -factory | -file f | -f f | -help | job.sub | - | -a queue | -append | -batch-name""",
}
TAKEN = {
    "Slurm": """
        --gpus=1 | -G1 | --gpus 1 | --comment -Mother | --comment=--wait | -J -a | -Ja1 | --job-name : | --mail-user -o
        | --wait-all-nodes=1 | --exclusive | --exclusive=user | --nice=7 | -Hs | -koff | -pa | --no-requeue | --mem 1G
        | --export=NONE | --export=A=b,C=d | -o /dev/null | --signal=B:USR1@60 | --site-option | --site-option value
        | --cluster-constraint=a | --open-mode=append | --cont | --time-min=1 | -C a -w node""",
    "SGE": """
        -l h_rt=60 -pe smp 2 | -p -7 | -A -N | -v A=b | -w n | -r n | -b n | -sync n | -soft -l a | -binding pe linear:2
        | -hold_jid 7 | -h | -S /bin/bash | -site value""",
    "PBS": """
        -p 7 | -p -7 | -A -J | -lwalltime=1 | -W depend=afterok:7 | -v A=b | -r n | -h | -l select=1
        | -Wblock=false""",
    "LSF": """
        -sp 7 | -n4 | -R 'select[a]' | -x | -P -K | -J name | -rn | -env A=b | -w 'done(7)' | -ext a | -Ep a
        | -We 5""",
    "Condor": """
        priority=7 | -a 'priority = 7' | -append +A=1 | -batch-name -queue | -debug | -d | -single
        | getenv=false""",
}


def cases(table):
    return [(manager, shlex.split(case)) for manager, listed in table.items() for case in listed.split("|")]


def refusal(manager, **elements):
    return features.refusal(JobDescription("/bin/true", **elements), manager)


@pytest.mark.parametrize(("manager", "words"), cases(REFUSED))
def test_an_option_is_refused_by_name_in_every_spelling(manager, words):
    fault = refusal(manager, native=words)
    assert (fault.kind, fault.attribute, fault.feature) == (FaultKind.UNSUPPORTED_FEATURE, "native", " ".join(words))


@pytest.mark.parametrize(("manager", "words"), cases(TAKEN))
def test_other_options_are_taken_whatever_their_values_look_like(manager, words):
    assert refusal(manager, native=words) is None


@pytest.mark.parametrize("words", ["--exclusive job.sh", "--nice job.sh", "-H job.sh", "--site : -n2", "--site -Mx"])
def test_a_word_after_an_option_that_takes_none_is_judged_by_itself(words):
    assert refusal("Slurm", native=words.split()).feature == words.split()[1]


@pytest.mark.parametrize(("manager", "words"), cases({"Slurm": "--requeue", "SGE": "-r y", "PBS": "-ry", "LSF": "-r"}))
def test_a_job_that_allows_a_rerun_may_say_so_natively(manager, words):
    assert "<rerun>" in refusal(manager, native=words).description
    assert refusal(manager, native=words, rerun=True) is None


@pytest.mark.parametrize(
    "line",
    [
        *("Output=out", "stdout=out", "+Out=x", "MY.Err=x", "iwd=/", "initial_dir=/", "args=x", "getenv=true"),
        *("transfer_input_files=a", "max_retries=2", "+WsgramTag=x", "max_idle=1", "universe=grid", "Process=1"),
    ],
)
def test_htcondors_lines_are_judged_alike_wherever_they_come_from(line):
    name, value = line.split("=")
    faults = [refusal("Condor", native=words) for words in ([line], ["-a", f"{name} = {value}"])]
    faults.append(refusal("Condor", condor_submit=[(name, value)]))
    assert [(fault.attribute, fault.feature) for fault in faults] == [("native", name)] * 2 + [("condorsubmit", name)]


def test_htcondors_native_lines_replace_wsgrams_own_but_add_to_its_requirements():
    command = submitted("Condor", native=["request_cpus=3", "-append", "requirements = A", "-debug"])
    assert command.startswith("condor_submit -terse request_cpus=3 -debug - ")
    assert " request_cpus = 3 " in command
    assert " requirements = time() >= 4071006245 && (A) " in command


def test_slurms_tag_survives_a_native_comment():
    tag = "wsgram-0123456789abcdef"
    assert submitted("Slurm", native=["--comm=x"]).endswith(f" --comm=x --job-name=my_job.{tag} ")
    assert submitted("Slurm", native=["--comment=x", "-Jy"]).endswith(f" -Jy --comment=x {tag} ")


def test_an_mpi_job_may_not_point_the_launcher_at_another_allocation():
    assert refusal("Slurm", environment={"SLURM_JOB_ID": "1"}, job_type="mpi").feature == "SLURM_JOB_ID"
    assert refusal("Slurm", environment={"SLURM_JOB_ID": "1"}, count=2) is None


VARIABLES = {
    "Slurm": (
        """SBATCH_CLUSTERS=x SBATCH_ARRAY_INX=1-3 SBATCH_WAIT=1 SBATCH_OUTPUT=x SBATCH_EXPORT=ALL SBATCH_REQUEUE=1
        SLURM_CLUSTERS=a,b SLURM_CLUSTERS=all SQUEUE_USERS=x SQUEUE_PARTITION=x SCANCEL_STATE=PD SCANCEL_INTERACTIVE=1
        SACCT_FEDERATION=1 SLURM_TIME_FORMAT=relative""",
        "SBATCH_PARTITION=x SBATCH_WAIT_ALL_NODES=1 SBATCH_EXPORT=NONE SLURM_CLUSTERS=one SQUEUE_FORMAT=%i",
    ),
    "SGE": ("SGE_DEBUG_LEVEL=1", "SGE_ROOT=/x"),
    "PBS": ("PBS_DPREFIX=#X", "PBS_DEFAULT=x"),
    "LSF": ("BSUB_BLOCK=1 BSUB_CHK_RESREQ=1", "LSB_DEFAULTQUEUE=x"),
    "Condor": ("_condor_SUBMIT_FACTORY_JOBS_BY_DEFAULT=true", "_CONDOR_SCHEDD_HOST=x"),
}


@pytest.mark.parametrize("manager", VARIABLES)
def test_a_configured_variable_that_would_lose_jobs_is_refused_by_name(manager):
    def judged(entry):
        return features.settings_refusal(ManagerSettings(environment=dict([entry.split("=")])), manager)

    refused, taken = (listed.split() for listed in VARIABLES[manager])
    assert [judged(entry).feature for entry in refused] == [entry.partition("=")[0] for entry in refused]
    assert [entry for entry in taken if judged(entry)] == []


def test_only_variables_that_locate_a_scheduler_carry_over():
    locating = dict.fromkeys(("PATH", "SLURM_CONF", "SGE_ROOT", "_condor_SCHEDD_HOST", "GLOBUS_LOCATION"), "x")
    steering = ("SBATCH_QOS", "SLURM_CLUSTERS", "SLURM_JOB_ID", "PBS_DPREFIX", "LSB_DEFAULTQUEUE", "_CONDOR_X", "TZ")
    shell = {**locating, **dict.fromkeys(steering, "x"), "KRB5CCNAME": "x"}
    assert carried_over(shell) == {**locating, "KRB5CCNAME": "x"}
    assert carried_over(shell, same_account=False) == locating
