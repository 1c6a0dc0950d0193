"""Which variables of the shell that started the service reach scheduler and transfer commands."""

from collections.abc import Mapping

#: These say where a scheduler or GridFTP's client is. None changes what a job is, or what a command prints.
LOCATING_VARIABLES = frozenset(
    {
        *("PATH", "LD_LIBRARY_PATH", "KRB5_CONFIG"),
        *("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_SACK_SOCKET"),
        *("SGE_ROOT", "SGE_CELL", "SGE_CLUSTER_NAME", "SGE_ARCH", "SGE_QMASTER_PORT", "SGE_EXECD_PORT"),
        *("CONDOR_CONFIG", "_CONDOR_CONDOR_HOST", "_CONDOR_COLLECTOR_HOST", "_CONDOR_CREDD_HOST"),
        *("_CONDOR_SCHEDD_HOST", "_CONDOR_SCHEDD_NAME", "_CONDOR_SCHEDD_ADDRESS_FILE"),
        *("PBS_CONF_FILE", "PBS_DEFAULT", "PBS_SERVER", "PBS_PRIMARY", "PBS_SECONDARY", "PBS_EXEC", "PBS_HOME"),
        *("PBS_BATCH_SERVICE_PORT", "PBS_AUTH_METHOD", "PBS_ENCRYPT_METHOD"),
        *("LSF_ENVDIR", "LSF_CONFDIR", "LSF_TOP", "LSF_BINDIR", "LSF_LIBDIR", "LSF_SERVERDIR"),
        *("EGO_TOP", "EGO_CONFDIR", "EGO_BINDIR", "EGO_LIBDIR", "EGO_SERVERDIR", "EGO_ESRVDIR"),
        *("GLOBUS_LOCATION", "GLOBUS_HOSTNAME", "GLOBUS_TCP_PORT_RANGE", "GLOBUS_TCP_SOURCE_RANGE", "X509_CERT_DIR"),
        "GLOBUS_USAGE_OPTOUT",
    }
)
#: These say where one account's credentials for a scheduler are, so they are of use to that account alone.
CREDENTIAL_VARIABLES = frozenset(
    {
        *("KRB5CCNAME", "XDG_RUNTIME_DIR", "BEARER_TOKEN_FILE", "X509_USER_PROXY"),
        *("SLURM_JWT", "SGE_CERTFILE", "SGE_KEYFILE", "_CONDOR_SEC_TOKEN_DIRECTORY"),
    }
)


def carried_over(environment: Mapping[str, str], *, same_account: bool = True) -> dict[str, str]:
    """The part of an environment that commands get. A site's service, which acts as others, is not `same_account`."""
    kept = LOCATING_VARIABLES | CREDENTIAL_VARIABLES if same_account else LOCATING_VARIABLES
    return {name: value for name, value in environment.items() if usual_spelling(name) in kept}


def usual_spelling(name: str) -> str:
    """HTCondor reads its variables in either case."""
    return name.upper() if name.upper().startswith("_CONDOR_") else name
